#!/usr/bin/env node
import { main } from '@flight-companion/companion';

await main(process.argv);

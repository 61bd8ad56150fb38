#!/usr/bin/env node
import { main } from '@flight-companion/bench';

await main(process.argv);

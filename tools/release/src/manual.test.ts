import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { REPOSITORY } from '@flight-companion/test-support';
import { expect, test } from 'vitest';
import { publishedPackages } from './packages.js';

const DOCS = readdirSync(join(REPOSITORY, 'docs')).flatMap((name) =>
  name.endsWith('.md') ? `docs/${name}` : [],
);
const PAGES = ['README.md', ...DOCS, ...publishedPackages(REPOSITORY).map(({ dir }) => `${dir}/README.md`)];

const proseOf = (page) => readFileSync(join(REPOSITORY, page), 'utf8').replace(/```[^]*?```/g, '');
const anchorsOf = (page) =>
  [...proseOf(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );
const linksOf = (page) =>
  [...proseOf(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)].map(([, path, anchor]) => ({
    target: path === '' ? page : join(dirname(page), path),
    anchor,
  }));

test('every link in the manual leads to a file, and to a heading in it', () => {
  const isBroken = ({ target, anchor }) =>
    !existsSync(join(REPOSITORY, target)) || (anchor !== undefined && !anchorsOf(target).includes(anchor));
  expect(
    PAGES.flatMap((page) =>
      linksOf(page)
        .filter(isBroken)
        .map((link) => ({ page, ...link })),
    ),
  ).toEqual([]);
});

test('the README links to every page', () => {
  expect(linksOf('README.md').map(({ target }) => target)).toEqual(expect.arrayContaining(DOCS));
});

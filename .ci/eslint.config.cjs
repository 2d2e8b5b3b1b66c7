// ESLint's recommended rules, for the console's scripts and for the tests that run on Node.js.

const js = require("@eslint/js");
const globals = require("globals");

module.exports = [
  js.configs.recommended,
  { ignores: ["tests/handlers/**"], languageOptions: { globals: globals.browser } },
  { files: ["tests/handlers/*.cjs"], languageOptions: { globals: globals.node } },
];

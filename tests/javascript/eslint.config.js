// Paths are from the repository's root, where `make lint` runs.
import js from "@eslint/js";
import globals from "globals";

const PACKING = [
  { selector: "[id.type=ArrayPattern][init.type=ArrayExpression]", message: "Declare one name to a line." },
  { selector: "[left.type=ArrayPattern][right.type=ArrayExpression]", message: "Assign one name to a line." },
  {
    selector: ":not(ExpressionStatement, ForStatement) > AssignmentExpression",
    message: "Assign on a line of its own.",
  },
];

export default [
  { ignores: ["**/vendor/"] },
  js.configs.recommended,
  {
    rules: {
      eqeqeq: "error",
      "id-length": ["error", { exceptions: ["h", "t", "L", "x", "y"] }],
      // A line may be long only for an icon's path.
      "max-len": ["error", { code: 110, ignorePattern: '"M\\d+ \\d' }],
      "max-statements-per-line": "error",
      "no-multi-assign": "error",
      "no-nested-ternary": "error",
      "no-restricted-syntax": ["error", ...PACKING],
      "no-sequences": ["error", { allowInParentheses: false }],
      "no-unused-expressions": "error",
      "no-var": "error",
      "one-var": ["error", "never"],
      "prefer-const": "error",
    },
  },
  {
    files: ["ndnapp/**/*.js"],
    languageOptions: { globals: { ...globals.browser, L: "readonly", NDEFReader: "readonly" } },
  },
  { files: ["tests/web/*.js"], languageOptions: { globals: { ...globals.browser, chip: "readonly" } } },
  {
    files: ["tests/javascript/*.js", "testbed/**/*.js", "**/*.mjs"],
    languageOptions: { globals: globals.node },
  },
  // Tests read the entries of the first two as they are, and the third is not formatted to this width.
  { files: ["**/japanese.js", "**/languages.js", "**/nfc_stand_in.js"], rules: { "max-len": "off" } },
];

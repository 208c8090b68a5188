// Where Chromium is: the one that is installed, or else the one from npm.
async function browserPath() {
  if (process.env.CHROME) return process.env.CHROME;
  // Makes the package unpack the shared libraries that a bare machine lacks.
  process.env.AWS_EXECUTION_ENV = "AWS_Lambda_nodejs22.x";
  return require("@sparticuz/chromium").executablePath();
}

module.exports = { browserPath };

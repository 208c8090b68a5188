const { workspace } = require("vscode");
const { LanguageClient } = require("vscode-languageclient/node");

let client;

exports.activate = () => {
  const command = workspace.getConfiguration("eflint").get("path");
  client = new LanguageClient(
    "eflint",
    "eFLINT",
    { command, args: ["lsp"] },
    {
      documentSelector: [
        { scheme: "file", language: "eflint" },
        { scheme: "file", pattern: "**/eflint.toml" },
      ],
      synchronize: { fileEvents: workspace.createFileSystemWatcher("**/{*.eflint,*.l4,eflint.toml}") },
    },
  );
  return client.start();
};

exports.deactivate = () => client?.stop();

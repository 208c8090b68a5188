//! A language server for eFLINT, and for the names in its manifest.

mod analysis;
mod describe;
mod documents;
mod fixes;
mod manifest;
mod names;
mod navigate;

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::path::PathBuf;

use eflintc_syntax::Limits;
use lsp_server::{Connection, ErrorCode, Message, Notification, Request, Response};
use lsp_types::notification::{self as notice, Notification as _};
use lsp_types::request::{self as ask, Request as _};
use lsp_types::{PublishDiagnosticsParams, Url};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use analysis::Analysis;
use documents::Documents;

/// For freeing the deepest expression that can be allowed.
const STACK: usize = 64 << 20;

/// Why a request has no answer, for the user.
type Refusal = String;

struct Server {
    documents: Documents,
    /// For each open document, the program that it is part of. It is made again after any change.
    analyses: BTreeMap<PathBuf, Analysis>,
    /// Those from before the change. Freeing them takes time, so another thread does that once the editor has been told.
    outdated: Vec<Analysis>,
    /// The files for which the editor shows something.
    marked: BTreeSet<Url>,
    is_stale: bool,
}

/// Serves on standard input and output until the editor says to exit.
pub fn serve(include_folders: Vec<PathBuf>, limits: Limits) -> io::Result<()> {
    let (connection, threads) = Connection::stdio();
    let capabilities = json!({
        "textDocumentSync": { "openClose": true, "change": 1, "save": true },
        "hoverProvider": true,
        "definitionProvider": true,
        "referencesProvider": true,
        "renameProvider": { "prepareProvider": true },
        "completionProvider": {},
        "documentSymbolProvider": true,
        "codeActionProvider": { "codeActionKinds": ["quickfix"] },
        "documentFormattingProvider": true,
    });
    connection.initialize(capabilities).map_err(io::Error::other)?;
    let documents = Documents::new(include_folders, limits);
    let mut server =
        Server { documents, analyses: BTreeMap::new(), outdated: Vec::new(), marked: BTreeSet::new(), is_stale: false };
    let send = |message: Message| connection.sender.send(message).map_err(io::Error::other);
    for message in &connection.receiver {
        match message {
            Message::Request(request) if connection.handle_shutdown(&request).map_err(io::Error::other)? => break,
            Message::Request(request) => send(server.answer(request).into())?,
            Message::Notification(notification) => _ = server.take(notification),
            Message::Response(_) => {}
        }
        // While keys come faster than they are checked, only the last state matters.
        if server.is_stale && connection.receiver.is_empty() {
            server.diagnostics().into_iter().try_for_each(|notification| send(notification.into()))?;
            let outdated = std::mem::take(&mut server.outdated);
            std::thread::Builder::new().stack_size(STACK).spawn(move || drop(outdated))?;
        }
    }
    drop(connection);
    threads.join()
}

fn parsed<T: DeserializeOwned>(parameters: Value) -> Result<T, Refusal> {
    serde_json::from_value(parameters).map_err(|error| error.to_string())
}

impl Server {
    fn take(&mut self, Notification { method, params }: Notification) -> Result<(), Refusal> {
        let path = || documents::path_of(&parsed(params["textDocument"]["uri"].clone())?);
        let text = |holder: &Value| holder["text"].as_str().map(str::to_owned);
        match &*method {
            notice::DidOpenTextDocument::METHOD => self.documents.set(path()?, text(&params["textDocument"])),
            notice::DidChangeTextDocument::METHOD => {
                let last = params["contentChanges"].as_array().and_then(|changes| changes.last()).and_then(text);
                self.documents.set(path()?, Some(last.ok_or("there is no change")?));
            }
            notice::DidCloseTextDocument::METHOD => self.documents.set(path()?, None),
            notice::DidSaveTextDocument::METHOD | notice::DidChangeWatchedFiles::METHOD => {}
            _ => return Ok(()),
        }
        self.outdated.extend(std::mem::take(&mut self.analyses).into_values());
        self.is_stale = true;
        Ok(())
    }

    fn analyse(&mut self, path: &PathBuf) {
        if !self.analyses.contains_key(path) {
            self.analyses.insert(path.clone(), Analysis::around(path, &self.documents));
        }
    }

    /// An open file has those of its own program. Any other has those of a program that includes it.
    fn diagnostics(&mut self) -> Vec<Notification> {
        self.is_stale = false;
        let open = self.documents.open_paths();
        open.iter().for_each(|path| self.analyse(path));
        let mut all: BTreeMap<Url, Vec<lsp_types::Diagnostic>> =
            self.marked.iter().map(|url| (url.clone(), Vec::new())).collect();
        for own in &open {
            all.extend(documents::url_of(own).map(|url| (url, Vec::new())));
        }
        for own in &open {
            for (path, diagnostic) in self.analyses[own].located(own) {
                let Some(url) = documents::url_of(&path).filter(|_| path == *own || !open.contains(&path)) else {
                    continue;
                };
                let said = all.entry(url).or_default();
                if path == *own || !said.contains(&diagnostic) {
                    said.push(diagnostic);
                }
            }
        }
        self.marked = all.iter().filter(|(_, said)| !said.is_empty()).map(|(url, _)| url.clone()).collect();
        let publish = |(uri, diagnostics)| {
            Notification::new(
                notice::PublishDiagnostics::METHOD.into(),
                PublishDiagnosticsParams { uri, diagnostics, version: None },
            )
        };
        all.into_iter().map(publish).collect()
    }

    fn answer(&mut self, Request { id, method, params }: Request) -> Response {
        match self.result(&method, &params) {
            Ok(Some(result)) => Response::new_ok(id, result),
            Ok(None) => Response::new_err(id, ErrorCode::MethodNotFound as i32, format!("`{method}` is not offered")),
            Err(refusal) => Response::new_err(id, ErrorCode::RequestFailed as i32, refusal),
        }
    }

    fn result(&mut self, method: &str, parameters: &Value) -> Result<Option<Value>, Refusal> {
        let Ok(url) = parsed::<Url>(parameters["textDocument"]["uri"].clone()) else { return Ok(None) };
        let Ok(path) = documents::path_of(&url) else { return Ok(Some(Value::Null)) };
        self.analyse(&path);
        let (analysis, documents) = (&self.analyses[&path], &self.documents);
        let position = || parsed::<lsp_types::Position>(parameters["position"].clone());
        let named = || position().map(|position| analysis.name_at(&path, position));
        Ok(Some(match method {
            ask::HoverRequest::METHOD => json!(named()?.and_then(|name| describe::hover(analysis, name))),
            ask::GotoDefinition::METHOD => json!(navigate::definition(analysis, &path, position()?)),
            ask::References::METHOD => {
                let with_declaration = parameters["context"]["includeDeclaration"] != false;
                json!(named()?.map(|name| navigate::references(analysis, name, documents, with_declaration)))
            }
            ask::PrepareRenameRequest::METHOD => json!(named()?.map(|name| analysis.range(name.stem))),
            ask::Rename::METHOD => {
                let name = named()?.ok_or("there is no declared name here")?;
                json!(navigate::rename(analysis, name, parameters["newName"].as_str().unwrap_or_default(), documents)?)
            }
            ask::Completion::METHOD => json!(describe::completions(analysis, &path)),
            ask::DocumentSymbolRequest::METHOD => json!(describe::outline(analysis, &path)),
            ask::CodeActionRequest::METHOD => {
                json!(fixes::within(analysis, &path, parsed(parameters["range"].clone())?))
            }
            ask::Formatting::METHOD => json!(fixes::formatting(analysis, &path, documents.limits)),
            _ => return Ok(None),
        }))
    }
}

//! An interactive session whose states form a tree, so that any of them can be returned to.

mod editor;

use std::path::Path;

use anyhow::Result;
use eflintc_interp::{Detail, Interpreter, Missing, Outcome, Request};
use eflintc_model::{Instance, Phrase, Program, Test, quote};
use eflintc_syntax::{Loader, is_bare_atom};
use rustyline::error::ReadlineError;
use rustyline::history::FileHistory;

use crate::commands::explain::explain;
use crate::diagnostics;
use crate::exit::{Locate as _, Status, bad_input};
use crate::input::ProgramArgs;
use crate::output::{BAD, Output, QUIET};
use crate::trace::Trace;
use editor::{Vocabulary, is_unfinished};

const MOST_OPTIONS: usize = 200;
const HELP: &str = "\
Type any eFLINT phrase. A declaration ends at its `.`; an empty line ends anything.
  :options [TEXT]  list the enabled acts and events, or those that contain TEXT
  :N               perform option N
  :force [N|ACT]   perform an act whether it is enabled or not; alone, list those that are not
  :display         show what holds
  :why EXPR        explain a condition
  :history         show the states so far
  :revert N        go back to state N; the later ones stay
  :save FILE       write the way to this state as an eFLINT file
  :quit";

#[derive(Clone)]
struct State {
    program: Program,
    interpreter: Interpreter,
    parent: usize,
    /// What led here from the parent.
    text: String,
}

pub struct Repl<'a> {
    states: Vec<State>,
    current: usize,
    /// What was listed last, until the state changes.
    options: Vec<Instance>,
    args: ProgramArgs,
    editor: rustyline::Editor<Vocabulary, FileHistory>,
    output: &'a mut Output,
}

impl<'a> Repl<'a> {
    pub fn new(
        mut program: Program,
        interpreter: Interpreter,
        args: ProgramArgs,
        output: &'a mut Output,
    ) -> Result<Self> {
        program.phrases.clear();
        let config = rustyline::Config::builder().completion_type(rustyline::CompletionType::List).build();
        let states = vec![State { program, interpreter, parent: 0, text: String::new() }];
        Ok(Self {
            states,
            current: 0,
            options: Vec::new(),
            args,
            editor: rustyline::Editor::with_config(config)?,
            output,
        })
    }

    pub fn run(&mut self) -> Result<()> {
        let is_interactive = std::io::IsTerminal::is_terminal(&std::io::stdin());
        let history =
            Some(eflintc_ledger::tools::Tools::default().cache.join("repl-history")).filter(|_| is_interactive);
        // Neither a missing history nor one that cannot be saved should stop a session.
        history.iter().for_each(|path| _ = self.editor.load_history(path));
        if is_interactive {
            self.output.line(self.output.paint(QUIET, "Type an eFLINT phrase, or :help"))?;
        }
        while let Some(text) = self.read()? {
            match self.obey(text.trim()) {
                Ok(true) => {}
                Ok(false) => break,
                Err(error) => self.output.flush().map(|()| _ = Status::report(&error))?,
            }
            self.output.flush()?;
        }
        history
            .iter()
            .for_each(|path| _ = path.parent().map(std::fs::create_dir_all).map(|_| self.editor.save_history(path)));
        Ok(())
    }

    /// `None` at the end of the input.
    fn read(&mut self) -> Result<Option<String>> {
        let program = &self.states[self.current].program;
        let strings = (0..program.symbols().len() as i64)
            .map(|symbol| program.symbols().text(symbol))
            .filter(|text| is_bare_atom(text));
        self.editor.set_helper(Some(Vocabulary(
            program.spec().types().map(|(_, ty)| &*ty.name).chain(strings).map(str::to_owned).collect(),
        )));
        let mut text = String::new();
        loop {
            match self.editor.readline(&if text.is_empty() { format!("#{} > ", self.current) } else { "   | ".into() })
            {
                Ok(line) => {
                    text = if text.is_empty() { line.trim_start().into() } else { format!("{text}\n{line}") };
                    if line.trim().is_empty() || !is_unfinished(&text) {
                        break;
                    }
                }
                Err(ReadlineError::Interrupted) => text.clear(),
                Err(ReadlineError::Eof) if text.is_empty() => return Ok(None),
                Err(ReadlineError::Eof) => break,
                Err(error) => return Err(error.into()),
            }
        }
        self.editor.add_history_entry(text.trim_end())?;
        Ok(Some(text))
    }

    /// False to end the session.
    fn obey(&mut self, text: &str) -> Result<bool> {
        let Some(command) = text.strip_prefix(':') else { return self.take(text).map(|()| true) };
        let (command, argument) = command
            .split_once(char::is_whitespace)
            .map_or((command, ""), |(command, argument)| (command, argument.trim()));
        match (command, argument.parse::<usize>()) {
            ("quit" | "q", _) => return Ok(false),
            ("help" | "h", _) => self.output.line(HELP)?,
            ("options" | "o", _) => self.list(true, argument)?,
            ("force", _) if argument.is_empty() => self.list(false, "")?,
            ("force", Ok(number)) => self.choose(number)?,
            ("force", _) => self.take(argument)?,
            ("display" | "d", _) => self.display()?,
            ("history", _) => self.history()?,
            ("revert", Ok(number)) if number < self.states.len() => (self.current, self.options) = (number, Vec::new()),
            ("revert", _) => return Err(bad_input(format!("give a state from 0 to {}", self.states.len() - 1))),
            ("why", _) => {
                let State { program, interpreter, .. } = &mut self.states[self.current];
                let (explanation, _) = explain(program, interpreter, argument, Detail::FULL)?;
                Trace { sources: &program.sources, printer: program.printer() }.explanation(
                    self.output,
                    &explanation,
                    0,
                )?;
                self.output.value(&explanation.to_json(&program.sources))?;
            }
            ("save", _) if !argument.is_empty() => self.save(Path::new(argument))?,
            _ => self.choose(command.parse().map_err(|_| {
                bad_input(format!("`:{command}` is no command, or lacks its argument; `:help` lists them"))
            })?)?,
        }
        Ok(true)
    }

    fn options(&mut self, enabled: bool) -> Result<Vec<Instance>> {
        let (State { program, interpreter, .. }, mut options) = (&mut self.states[self.current], Vec::new());
        for (id, _) in program.spec().types().filter(|(_, ty)| ty.kind.is_transition()) {
            let possible = interpreter.list(Test::Enabled, id, (&*program).into()).locate(program)?;
            let others = if enabled {
                Vec::new()
            } else {
                interpreter.list_with(None, id, &[], (&*program).into()).locate(program)?
            };
            options.extend(if enabled {
                possible
            } else {
                others.into_iter().filter(|other| possible.binary_search(other).is_err()).collect()
            });
        }
        Ok(options)
    }

    fn list(&mut self, enabled: bool, filter: &str) -> Result<()> {
        self.options = self.options(enabled)?;
        let printer = self.states[self.current].program.printer();
        self.options.retain(|option| printer.short(option).contains(filter));
        self.options.iter().zip(1..).take(MOST_OPTIONS).try_for_each(|(option, number)| {
            self.output.line(format_args!("{number:>3}. {}", printer.short(option)))
        })?;
        match self.options.len() {
            0 => self.output.line("none")?,
            count if count > MOST_OPTIONS => {
                self.output.line(format_args!("and {} more; `:options TEXT` narrows the list", count - MOST_OPTIONS))?
            }
            _ => {}
        }
        Ok(())
    }

    fn choose(&mut self, number: usize) -> Result<()> {
        if self.options.is_empty() {
            self.options = self.options(true)?;
        }
        let option = self
            .options
            .get(number.wrapping_sub(1))
            .ok_or_else(|| bad_input(format!("there are {} options; `:options` lists them", self.options.len())))?;
        self.take(&self.states[self.current].program.printer().short(option))
    }

    /// Runs text. If any of it fails, none of it has happened.
    fn take(&mut self, text: &str) -> Result<()> {
        let (mut next, mut answered) =
            (State { parent: self.current, ..self.states[self.current].clone() }, Vec::new());
        let (phrases, mut changes) = (self.read_phrases(&mut next.program, text)?, false);
        for phrase in &phrases {
            let mut outcome = next.interpreter.phrase(phrase, (&next.program).into()).locate(&next.program)?;
            while let Some(statement) =
                outcome.missing.as_ref().map(|missing| self.ask(missing, &next.program)).transpose()?.flatten()
            {
                for input in self.read_phrases(&mut next.program, &statement)? {
                    let stated = next.interpreter.phrase(&input, (&next.program).into()).locate(&next.program)?;
                    self.show(&next, &input, &stated)?;
                }
                answered.push(statement);
                outcome = next.interpreter.phrase(phrase, (&next.program).into()).locate(&next.program)?;
            }
            self.show(&next, phrase, &outcome)?;
            changes |= outcome.is_step() || phrase.declares();
        }
        if changes || !answered.is_empty() {
            let last = phrases.last().filter(|phrase| {
                phrase.span.file.0 as usize + answered.len() + 1 == next.program.sources.files().len()
            });
            let ends = last.is_some_and(|phrase| {
                next.program.sources.file(phrase.span.file).text[phrase.span.end as usize..]
                    .trim_start()
                    .starts_with('.')
            });
            let stop = if ends || text.ends_with(['.', '}']) {
                ""
            } else if text.contains("//") {
                "\n."
            } else {
                "."
            };
            next.text = answered.into_iter().chain([format!("{text}{stop}")]).collect::<Vec<_>>().join("\n");
            self.states.push(next);
            (self.current, self.options) = (self.states.len() - 1, Vec::new());
        }
        Ok(())
    }

    fn read_phrases(&self, program: &mut Program, text: &str) -> Result<Vec<Phrase>> {
        let disk = self.args.loading.disk();
        let mut loader =
            Loader::new(&disk, program.checker.limits()).with_l4(eflintc_l4::to_eflint).after(program.sources.clone());
        loader.text(&format!("<#{}>", self.states.len()), text);
        let (phrases, warnings) = program.extend_with(loader.finish())?;
        diagnostics::show(&program.sources, &warnings);
        Ok(phrases)
    }

    fn show(&mut self, state: &State, phrase: &Phrase, outcome: &Outcome) -> Result<()> {
        let printer = eflintc_model::Printer { spec: state.interpreter.spec(), symbols: state.program.symbols() };
        let trace = Trace { sources: &state.program.sources, printer };
        if self.output.json {
            trace.show(self.output, phrase, outcome)?
        } else {
            trace.details(self.output, outcome)?
        }
        self.output.flush()?;
        diagnostics::show(&state.program.sources, &outcome.warnings);
        Ok(())
    }

    /// The statement that supplies what is missing, or `None` if the user does not say.
    fn ask(&mut self, missing: &Missing, program: &Program) -> Result<Option<String>> {
        let question = match missing {
            Missing::Instance(instance) => format!("Does {} hold? [y/n] ", program.printer().short(instance)),
            Missing::Type(ty) => {
                format!("Give the arguments of an instance of {} that holds: ", program.spec()[*ty].name)
            }
        };
        let answer = self.editor.readline(&question).unwrap_or_default();
        Ok(match (missing, answer.trim()) {
            (Missing::Instance(instance), "y" | "Y" | "yes") => Some(Request::phrase(
                &[Request::State(eflintc_model::Change::Create, instance.clone())],
                program.printer(),
            )),
            (Missing::Instance(instance), "n" | "N" | "no") => Some(Request::phrase(
                &[Request::State(eflintc_model::Change::Terminate, instance.clone())],
                program.printer(),
            )),
            (Missing::Instance(_), _) | (_, "") => None,
            (Missing::Type(ty), arguments) => Some(format!("+{}({arguments}).", program.spec()[*ty].name)),
        })
    }

    fn display(&mut self) -> Result<()> {
        let State { program, interpreter, .. } = &mut self.states[self.current];
        let violated = interpreter.violated();
        for (id, _) in program.spec().types().filter(|(_, ty)| !ty.kind.is_transition()) {
            let mut instances = interpreter.list(Test::Holds, id, (&*program).into()).locate(program)?;
            instances.extend(
                violated
                    .iter()
                    .filter(|invariant| invariant.ty == id && !instances.contains(invariant))
                    .cloned()
                    .collect::<Vec<_>>(),
            );
            for instance in instances {
                let mark = self.output.paint(BAD, if violated.contains(&instance) { "  violated" } else { "" });
                self.output.line(format_args!("{}{mark}", program.printer().short(&instance)))?;
            }
        }
        Ok(())
    }

    fn history(&mut self) -> Result<()> {
        for (number, state) in self.states.iter().enumerate() {
            let origin = if number == 0 {
                "the start".into()
            } else {
                format!("from #{}: {}", state.parent, state.text.replace('\n', " "))
            };
            self.output.line(format_args!("{} #{number} {origin}", if number == self.current { "*" } else { " " }))?;
        }
        Ok(())
    }

    fn save(&mut self, path: &Path) -> Result<()> {
        let (folder, mut lines) = (std::path::absolute(path)?.with_file_name(""), Vec::new());
        for file in &self.args.files {
            let file = std::path::absolute(file)?;
            if std::fs::canonicalize(path)
                .is_ok_and(|target| std::fs::canonicalize(&file).is_ok_and(|source| source == target))
            {
                return Err(bad_input("that is one of the files that this session started from"));
            }
            lines.push(format!("#include {}.", quote(&file.strip_prefix(&folder).unwrap_or(&file).to_string_lossy())));
        }
        let way = std::iter::successors(Some(self.current), |&state| Some(self.states[state].parent))
            .take_while(|&state| state != 0);
        lines.extend(way.map(|state| self.states[state].text.clone()).collect::<Vec<_>>().into_iter().rev());
        eflintc_ledger::write_whole(path, lines.join("\n") + "\n")?;
        Ok(self.output.line(format_args!("Wrote {}", path.display()))?)
    }
}

/*! Bundles CodeMirror 6 and Lezer. Copyright (C) by Marijn Haverbeke and others. MIT licence: see editor.LICENSE. */
// The editor for eFLINT and the viewer for Solidity.
import { defaultKeymap, history, historyKeymap } from "@codemirror/commands";
import { StreamLanguage, bracketMatching, syntaxHighlighting } from "@codemirror/language";
import { lintGutter, lintKeymap, setDiagnostics } from "@codemirror/lint";
import { EditorState } from "@codemirror/state";
import { EditorView, drawSelection, highlightActiveLine, keymap, lineNumbers } from "@codemirror/view";
import { classHighlighter } from "@lezer/highlight";

const COMMON = [
  [/^\/\/.*/, "comment"],
  [/^"(?:\\.|[^"\\])*"?/, "string"],
  [/^(?:0x[\da-f]+|\d+)/i, "number"],
];

const EFLINT = [
  [/^(?:Identified by|Related to|(?:Holds|Present|Violated) when|Derived from|Syncs with)\b/, "typeName"],
  [/^(?:(?:Conditioned|Enforced|Created|Terminated) by|Actor|Recipient|Holder|Claimant)\b/, "typeName"],
  [/^(?:Creates|Terminates|Obfuscates)\b/, "typeName"],
  [/^(?:Fact|Act|Event|Duty|Bool|Var|Function|Physical|Predicate|Invariant|Placeholder|Extend)\b/, "keyword"],
  [/^(?:Open|Closed|For|When|Where|Not|Holds|Enabled|Violated|Exists|Forall|Foreach)\b/, "keyword"],
  [/^(?:Count|Sum|Max|Min|True|False|Int|String)\b/, "keyword"],
  [/^\p{Lu}[\p{L}\d_-]*/u, "string"],
  [/^\p{Ll}[\p{L}\d_-]*/u, null],
];

const SOLIDITY = [
  [/^(?:pragma|contract|function|constructor|enum|event|error|struct|mapping|returns?|emit|revert)\b/, "keyword"],
  [/^(?:if|else|for|while|unchecked|external|public|private|internal|view|pure|constant|immutable)\b/, "keyword"],
  [/^(?:u?int\d*|bytes\d*|bool|address|string)\b/, "typeName"],
  [/^\w+/, null],
];

function language(rules) {
  const all = [...COMMON, ...rules];
  return StreamLanguage.define({
    languageData: { commentTokens: { line: "//" } },
    token(stream) {
      const rule = all.find(([pattern]) => stream.match(pattern));
      if (!rule) stream.next();
      return rule?.[1] ?? null;
    },
  });
}

function create(parent, label, extensions) {
  const common = [lineNumbers(), drawSelection(), syntaxHighlighting(classHighlighter)];
  const attributes = EditorView.contentAttributes.of({ "aria-label": label });
  const view = new EditorView({ parent, extensions: [common, attributes, extensions] });
  const offset = ({ line, column }) => {
    const found = view.state.doc.line(Math.min(line, view.state.doc.lines));
    return Math.min(found.from + column, found.to);
  };
  return {
    text: () => view.state.doc.toString(),
    replace: (insert) => view.dispatch({ changes: { from: 0, to: view.state.doc.length, insert } }),
    insert(place, insert) {
      const from = place ? offset(place) : view.state.doc.length;
      view.dispatch({ changes: { from, insert }, selection: { anchor: from }, scrollIntoView: true });
    },
    reveal(place) {
      view.dispatch({ selection: { anchor: offset(place) }, scrollIntoView: true });
      view.focus();
    },
    mark(diagnostics) {
      const placed = diagnostics.filter(({ from }) => from);
      view.dispatch(
        setDiagnostics(
          view.state,
          placed.map((d) => ({ ...d, from: offset(d.from), to: offset(d.to) })),
        ),
      );
    },
  };
}

// Tab is left to the browser, so the keyboard can always leave the editor.
export function createEditor(parent, { onChange, onRun }) {
  const run = { key: "Mod-Enter", run: () => (onRun(), true) };
  return create(parent, "Agreement and scenario in eFLINT", [
    language(EFLINT),
    history(),
    bracketMatching(),
    highlightActiveLine(),
    lintGutter(),
    EditorView.lineWrapping,
    keymap.of([run, ...defaultKeymap, ...historyKeymap, ...lintKeymap]),
    EditorView.updateListener.of((update) => update.docChanged && onChange()),
  ]);
}

export function createViewer(parent) {
  return create(parent, "Generated Solidity", [
    language(SOLIDITY),
    EditorState.readOnly.of(true),
    keymap.of(defaultKeymap),
  ]);
}

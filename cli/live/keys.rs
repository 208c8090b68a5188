//! The arguments that give a key. No message here repeats what was given, which may be a secret in the wrong place.

use std::path::{Path, PathBuf};

use alloy::signers::local::coins_bip39::English;
use alloy::signers::local::{MnemonicBuilder, PrivateKeySigner};
use anyhow::Result;

use super::read_text;
use crate::exit::bad_input;

// The variables are read only if no flag gives an account, which clap cannot be told.
#[derive(clap::Args, Clone)]
#[command(next_help_heading = "Wallet")]
pub struct KeyArgs {
    /// A keystore in ~/.foundry/keystores, by name [env: ETH_KEYSTORE_ACCOUNT]
    #[arg(long, value_name = "NAME")]
    account: Option<String>,
    /// A keystore file [env: ETH_KEYSTORE]
    #[arg(long, value_name = "PATH")]
    keystore: Option<PathBuf>,
    /// The keystore's password; without it you are asked
    #[arg(long, value_name = "PASSWORD")]
    password: Option<String>,
    /// A file with the keystore's password
    #[arg(long, value_name = "PATH", env = "ETH_PASSWORD", hide_env_values = true)]
    password_file: Option<PathBuf>,
    /// A raw private key [env: ETH_PRIVATE_KEY]
    #[arg(long, value_name = "KEY")]
    private_key: Option<String>,
    /// Ask for a private key at the terminal
    #[arg(long)]
    interactive: bool,
    /// A mnemonic phrase, or a file with one
    #[arg(long, alias = "mnemonic-path", value_name = "WORDS")]
    mnemonic: Option<String>,
    /// The mnemonic's passphrase
    #[arg(long, value_name = "PASSPHRASE", requires = "mnemonic")]
    mnemonic_passphrase: Option<String>,
    /// Which of the mnemonic's accounts, from 0
    #[arg(long, value_name = "INDEX", requires = "mnemonic")]
    mnemonic_index: Option<u32>,
    /// The whole path of that account instead
    #[arg(long, alias = "hd-path", value_name = "PATH", requires = "mnemonic", conflicts_with = "mnemonic_index")]
    mnemonic_derivation_path: Option<String>,
}

enum Source {
    Raw(String),
    Keystore(PathBuf),
    Mnemonic(String),
    Terminal,
}

fn sources(raw: Option<String>, keystore: Option<PathBuf>, account: Option<String>) -> Vec<Source> {
    let named = account.map(|name| std::env::home_dir().unwrap_or_default().join(".foundry/keystores").join(name));
    raw.map(Source::Raw).into_iter().chain(keystore.or(named).map(Source::Keystore)).collect()
}

fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

fn parse_key(text: &str) -> Result<PrivateKeySigner> {
    text.trim().parse().map_err(|_| bad_input("the private key is not 64 hexadecimal digits"))
}

impl KeyArgs {
    fn flags(&self) -> Vec<Source> {
        let mut flags = sources(self.private_key.clone(), self.keystore.clone(), self.account.clone());
        flags.extend(self.mnemonic.clone().map(Source::Mnemonic));
        flags.extend(self.interactive.then_some(Source::Terminal));
        flags
    }

    pub fn is_given_by_flag(&self) -> bool {
        !self.flags().is_empty()
    }

    pub fn key(&self) -> Result<PrivateKeySigner> {
        let mut given = self.flags();
        if given.is_empty() {
            let keystore = variable("ETH_KEYSTORE").map(PathBuf::from);
            given = sources(variable("ETH_PRIVATE_KEY"), keystore, variable("ETH_KEYSTORE_ACCOUNT"));
        }
        match &given[..] {
            [Source::Raw(key)] => parse_key(key),
            [Source::Keystore(path)] => self.decrypt(path),
            [Source::Mnemonic(words)] => self.derive(words),
            [Source::Terminal] => {
                let typed = rpassword::prompt_password("Enter private key: ");
                parse_key(&typed.map_err(|_| bad_input("there is no terminal to ask for a key at"))?)
            }
            [] => Err(bad_input(
                "this needs an account: give `--account`, `--keystore`, `--private-key` or `--mnemonic`, or `--from` with `--unlocked` or `--unsigned`",
            )),
            _ => Err(bad_input(
                "give either a private key, a keystore or a mnemonic; without a flag, two of them are in the environment",
            )),
        }
    }

    fn decrypt(&self, path: &Path) -> Result<PrivateKeySigner> {
        if !path.is_file() {
            return Err(bad_input("there is no such keystore; `cast wallet list` shows the names"));
        }
        let mut passwords = match (&self.password, &self.password_file) {
            (Some(password), _) => vec![password.clone()],
            // Foundry drops all white space at the end, but a password can end in a space.
            (None, Some(file)) => {
                let text = read_text(file, "the password file")?;
                vec![text.trim_end().to_owned(), text.trim_end_matches('\n').to_owned()]
            }
            (None, None) => {
                let no_terminal = "the keystore needs `--password-file`, since there is no terminal to ask at";
                vec![rpassword::prompt_password("Enter keystore password: ").map_err(|_| bad_input(no_terminal))?]
            }
        };
        passwords.dedup();
        passwords.iter().find_map(|password| PrivateKeySigner::decrypt_keystore(path, password).ok()).ok_or_else(|| {
            let path = path.display();
            bad_input(format!("cannot open the keystore `{path}`: the password is wrong, or it is not a keystore"))
        })
    }

    fn derive(&self, given: &str) -> Result<PrivateKeySigner> {
        let file = Some(Path::new(given)).filter(|path| path.is_file());
        let text = file.map_or(Ok(given.to_owned()), |file| read_text(file, "the mnemonic's file"))?;
        let words = Vec::from_iter(text.split_whitespace()).join(" ");
        let mut builder = MnemonicBuilder::<English>::default().phrase(words);
        if let Some(passphrase) = &self.mnemonic_passphrase {
            builder = builder.password(passphrase);
        }
        let builder = match &self.mnemonic_derivation_path {
            Some(path) => builder.derivation_path(path),
            None => builder.index(self.mnemonic_index.unwrap_or(0)),
        };
        let builder = builder.map_err(|_| bad_input("a derivation path is written as `m/44'/60'/0'/0/0`"))?;
        builder.build().map_err(|_| bad_input("the mnemonic is neither a file nor a valid phrase of English words"))
    }
}

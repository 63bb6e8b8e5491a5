//! The file of bearer tokens. Each line is `full` or `read`, a token, and perhaps its holder's name.

use std::fs::OpenOptions;
use std::io::{self, Write};
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::Path;

use shiftplane_text::{Error, read_text};
use subtle::ConstantTimeEq;

use crate::error::in_file;

const MAX_FILE_BYTES: u64 = 64 << 10;
const SHORTEST: usize = 16;
const LONGEST: usize = 256;

pub(super) struct Tokens(Vec<Token>);

pub(super) struct Token {
    pub may_change: bool,
    /// Who it is in the log.
    pub holder: String,
    pub secret: String,
}

impl Tokens {
    pub fn read(path: &Path) -> Result<Self, Error> {
        let tokens = Self::parse(
            &read_text(path, MAX_FILE_BYTES)?,
            &path.display().to_string(),
        )?;
        if path
            .metadata()
            .is_ok_and(|about| about.permissions().mode() & 0o007 != 0)
        {
            tracing::warn!("{} is open to every user; chmod it to 600", path.display());
        }
        Ok(tokens)
    }

    /// No message quotes a line, since any word of it may be a secret.
    pub fn parse(text: &str, file: &str) -> Result<Self, Error> {
        let mut tokens = Vec::<Token>::new();
        for (number, line) in (1..).zip(text.lines()) {
            let refuse = |cause: &str| Err(Error::new(file, Some(number), cause));
            let mut words = line
                .split_whitespace()
                .take_while(|word| !word.starts_with('#'));
            let Some(kind) = words.next() else { continue };
            let kind = kind.trim_end_matches(':').to_ascii_lowercase();
            let ("full" | "read", Some(secret)) = (&*kind, words.next()) else {
                return refuse("write `full` or `read`, then the token, then its holder's name");
            };
            if !(SHORTEST..=LONGEST).contains(&secret.len()) || !is_printable(secret) {
                return refuse("a token must be 16 to 256 printable ASCII characters");
            }
            if tokens.iter().any(|token| token.secret == secret) {
                return refuse("this token is listed twice");
            }
            let holder = match Vec::from_iter(words).join(" ") {
                name if name.is_empty() => format!("the token on line {number}"),
                name => format!("token {}", shiftplane_text::quoted(&name)),
            };
            tokens.push(Token {
                may_change: kind == "full",
                holder,
                secret: secret.into(),
            });
        }
        Ok(Self(tokens))
    }

    /// Makes a file with one token of each kind, unless there is one.
    pub fn create(path: &Path) -> Result<(), Error> {
        let write = || {
            let (full, read) = (random_token()?, random_token()?);
            let mut file = OpenOptions::new()
                .write(true)
                .create_new(true)
                .mode(0o600)
                .open(path)?;
            writeln!(file, "full {full}\nread {read}")
        };
        match write() {
            Err(error) if error.kind() != io::ErrorKind::AlreadyExists => Err(in_file(
                path,
                format!("cannot make the tokens file: {error}"),
            )),
            _ => Ok(()),
        }
    }

    /// Takes the same time whichever token it is, and however much of one is right.
    pub fn find(&self, offered: &[u8]) -> Option<&Token> {
        let offered = padded(offered)?;
        let matches = |token: &&Token| {
            padded(token.secret.as_bytes()).is_some_and(|known| known.ct_eq(&offered).into())
        };
        self.0
            .iter()
            .filter(matches)
            .fold(None, |_, token| Some(token))
    }

    /// The token that allows the most.
    pub fn strongest(self) -> Option<Token> {
        self.0.into_iter().min_by_key(|token| !token.may_change)
    }
}

pub(super) fn is_printable(token: &str) -> bool {
    token.bytes().all(|byte| byte.is_ascii_graphic())
}

/// No token or header holds a zero byte, so the padding adds no match.
fn padded(token: &[u8]) -> Option<[u8; LONGEST]> {
    let mut padded = [0; LONGEST];
    padded.get_mut(..token.len())?.copy_from_slice(token);
    Some(padded)
}

fn random_token() -> io::Result<String> {
    let mut bytes = [0; 24];
    getrandom::fill(&mut bytes).map_err(|error| io::Error::other(error.to_string()))?;
    Ok(bytes.map(|byte| format!("{byte:02x}")).concat())
}

//! Settings as they were written, each with its place, so that a mistake can be pointed at.

use std::{
    collections::BTreeMap,
    fmt,
    fs::File,
    io::Read,
    path::{Path, PathBuf},
};

use toml::de::{DeTable, DeValue};

use crate::failure::Failure;

const MAX_FILE_LENGTH: u64 = 1 << 20;

/// Where a setting was written.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Place {
    /// A flag or a variable.
    Named(String),
    File {
        path: PathBuf,
        line: usize,
        key: String,
    },
}

impl Place {
    pub fn mistake(&self, what: impl fmt::Display) -> Failure {
        match self {
            Self::Named(name) => Failure(format!("{name}: {what}")),
            Self::File { path, line, key } => Failure(format!("{}, line {line}, key {key}: {what}", path.display())),
        }
    }
}

/// One value, still as text.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Written {
    pub text: String,
    pub place: Place,
}

impl Written {
    pub fn parse<T, E: fmt::Display>(&self, parse: impl FnOnce(&str) -> Result<T, E>) -> Result<T, Failure> {
        parse(self.text.trim()).map_err(|error| self.place.mistake(error))
    }

    /// A relative path in a file starts at that file.
    pub fn path(&self) -> Result<PathBuf, Failure> {
        match &self.place {
            _ if self.text.trim().is_empty() => Err(self.place.mistake("a path cannot be empty")),
            Place::File { path, .. } => Ok(path.parent().unwrap_or(path).join(&self.text)),
            Place::Named(_) => Ok(PathBuf::from(&self.text)),
        }
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Key {
    pub name: &'static str,
    pub is_list: bool,
}

impl Key {
    pub const fn one(name: &'static str) -> Self {
        Self { name, is_list: false }
    }

    pub const fn list(name: &'static str) -> Self {
        Self { name, is_list: true }
    }
}

/// The values of each key that was given.
pub type Values = BTreeMap<&'static str, Vec<Written>>;

/// Reads a TOML file that may hold `keys` and no others.
pub fn read_file(path: &Path, keys: &[Key]) -> Result<Values, Failure> {
    let unreadable = |why: &dyn fmt::Display| Failure(format!("cannot read {}: {why}", path.display()));
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_FILE_LENGTH + 1).read_to_end(&mut bytes))
        .map_err(|error| unreadable(&error))?;
    if bytes.len() as u64 > MAX_FILE_LENGTH {
        return Err(unreadable(&format!("it is over the limit of {MAX_FILE_LENGTH} bytes")));
    }
    parse_file(path, &keelmq_mqsc::decode(&bytes).map_err(|error| unreadable(&error))?, keys)
}

pub fn parse_file(path: &Path, text: &str, keys: &[Key]) -> Result<Values, Failure> {
    let line_at = |offset: usize| 1 + text.bytes().take(offset).filter(|byte| *byte == b'\n').count();
    let table = DeTable::parse(text).map_err(|error| {
        let line = line_at(error.span().map_or(0, |span| span.start));
        let quoted: String = text.lines().nth(line - 1).unwrap_or_default().trim().chars().take(100).collect();
        let message = error.message();
        match quoted.split_once('=') {
            Some((key, _)) if !key.contains(['"', '\'']) => {
                Place::File { path: path.into(), line, key: key.trim().into() }.mistake(message)
            }
            _ => Failure(format!("{}, line {line}: {message}", path.display())),
        }
        .and(format_args!("    {quoted}"))
    })?;
    let mut entries: Vec<_> = table.get_ref().iter().collect();
    entries.sort_by_key(|(name, _)| name.span().start);
    let mut values = Values::new();
    for (name, value) in entries {
        let place = |offset| Place::File { path: path.into(), line: line_at(offset), key: name.get_ref().to_string() };
        let Some(key) = keys.iter().find(|key| key.name == name.get_ref()) else {
            return Err(place(name.span().start).mistake(unknown_key(name.get_ref(), keys)));
        };
        let items = match value.get_ref() {
            DeValue::Array(items) if key.is_list => items.iter().collect(),
            _ => vec![value],
        };
        let written = items.into_iter().map(|item| {
            let place = place(item.span().start);
            match as_text(item.get_ref()) {
                Some(text) => Ok(Written { text, place }),
                None if key.is_list => Err(place.mistake(format!("write a list, as in {} = [\"…\", \"…\"]", key.name))),
                None => Err(place.mistake(format!("write one value, as in {} = \"…\"", key.name))),
            }
        });
        values.insert(key.name, written.collect::<Result<_, _>>()?);
    }
    Ok(values)
}

fn as_text(value: &DeValue) -> Option<String> {
    match value {
        DeValue::String(text) => Some(text.to_string()),
        DeValue::Boolean(flag) => Some(flag.to_string()),
        DeValue::Integer(number) => {
            Some(i128::from_str_radix(number.as_str(), number.radix()).map_or(number.to_string(), |n| n.to_string()))
        }
        _ => None,
    }
}

fn unknown_key(name: &str, keys: &[Key]) -> String {
    match nearest(name, keys) {
        Some(near) => format!("there is no such key; did you mean {near}?"),
        None => {
            let names: Vec<_> = keys.iter().map(|key| key.name).collect();
            format!("there is no such key; the keys are {}", names.join(", "))
        }
    }
}

/// The key that `name` is a slip for.
pub fn nearest(name: &str, keys: &[Key]) -> Option<&'static str> {
    let name = name.to_lowercase();
    let distances = keys.iter().map(|key| (strsim::osa_distance(&name, key.name), key.name));
    distances.min().filter(|(distance, near)| *distance <= (near.len() / 3).max(1)).map(|(_, near)| near)
}

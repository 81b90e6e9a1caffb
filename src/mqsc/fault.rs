//! Why a statement did not become a call.

use keelmq_model::Refusal;

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Fault {
    /// `at` is a byte of the statement's text. The message never repeats a value, which might be a password.
    Syntax { at: usize, message: String },
    /// Real MQSC, named here, that this release does not have.
    Unsupported(String),
    /// Well formed, but any member would refuse it.
    Refused(Refusal),
}

impl Fault {
    pub fn syntax(at: usize, message: impl Into<String>) -> Self {
        Self::Syntax { at, message: message.into() }
    }

    /// A syntax error that suggests whichever of `known` is most like `word`, if one is close.
    pub fn misspelt<'a>(at: usize, message: String, word: &str, known: impl IntoIterator<Item = &'a str>) -> Self {
        match nearest(word, known) {
            Some(nearest) => Self::syntax(at, format!("{message}; did you mean {nearest}?")),
            None => Self::syntax(at, message),
        }
    }
}

fn nearest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    const LONGEST_WORTH_COMPARING: usize = 24;
    if word.len() > LONGEST_WORTH_COMPARING {
        return None;
    }
    let close = known.into_iter().filter_map(|candidate| {
        let abbreviates = word.len() >= 3 && candidate.starts_with(word);
        let distance = if abbreviates { 1 } else { strsim::osa_distance(word, candidate) };
        (distance <= word.len().div_ceil(4)).then_some((distance, !abbreviates, candidate))
    });
    close.min().map(|(.., candidate)| candidate)
}

//! How the text of a SERVICE or PROCESS becomes a program's arguments. No shell ever sees it.

use crate::{Reason, Refusal};

/// Divides `text`, the value of `keyword`, at blanks. Single or double quotes keep blanks, and nothing else is special.
pub fn split(keyword: &str, text: &str) -> Result<Vec<String>, Refusal> {
    let (mut words, mut word, mut open_quote) = (Vec::new(), None::<String>, None);
    for character in text.chars() {
        match open_quote {
            Some(quote) if character == quote => open_quote = None,
            None if character == '"' || character == '\'' => {
                open_quote = Some(character);
                word.get_or_insert_default();
            }
            None if character.is_ascii_whitespace() => words.extend(word.take()),
            _ => word.get_or_insert_default().push(character),
        }
    }
    if let Some(quote) = open_quote {
        return Err(Refusal::new(Reason::ATTR_VALUE_ERROR, format!("{keyword} has a {quote} that is never closed")));
    }
    words.extend(word);
    Ok(words)
}

/// Replaces each insert, such as `+QMNAME+`, by its value. A value is not searched for more inserts.
pub fn fill(mut text: &str, inserts: &[(&str, &str)]) -> String {
    let mut filled = String::new();
    while let Some(first) = text.chars().next() {
        let insert = inserts.iter().find(|(insert, _)| text.starts_with(insert));
        let (found, value) = insert.copied().unwrap_or((&text[..first.len_utf8()], &text[..first.len_utf8()]));
        filled.push_str(value);
        text = &text[found.len()..];
    }
    filled
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_blanks_and_quotes_are_special() {
        for (text, expected) in [
            ("  ", &[][..]),
            (" -m  QM1\t-v ", &["-m", "QM1", "-v"]),
            (r#"-d "a b" 'c "d"' e"f g"h "" "#, &["-d", "a b", "c \"d\"", "ef gh", ""]),
            (r"$(id) `id` a;b >c * ~ \n #é", &["$(id)", "`id`", "a;b", ">c", "*", "~", r"\n", "#é"]),
        ] {
            assert_eq!(split("STARTARG", text).unwrap(), expected);
        }
        assert_eq!(split("STARTARG", "it's").unwrap_err().detail, "STARTARG has a ' that is never closed");
    }

    #[test]
    fn inserts_are_filled_once_and_other_text_stays() {
        let inserts = [("+A+", "+B+"), ("+B+", "é")];
        assert_eq!(fill("ü++A++B+ +C+ 1+1 +A", &inserts), "ü++B+é +C+ 1+1 +A");
    }
}

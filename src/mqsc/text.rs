//! Text as editors save it: UTF-8 or UTF-16, with or without a byte-order mark, and with any line ending.

use std::mem;

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum DecodeError {
    #[error("line {0} is neither UTF-8 nor UTF-16 text; save the file as UTF-8")]
    NotText(usize),
    #[error("line {line} is longer than the limit of {limit} bytes")]
    LineTooLong { line: usize, limit: usize },
}

/// A whole file as text with `\n` line ends.
///
/// A line that is not UTF-8 is read as Latin-1 if its odd bytes follow a `#` or `*`, as in a comment. Elsewhere a
/// guess at the code page could change a value, so it is an error.
pub fn decode(bytes: &[u8]) -> Result<String, DecodeError> {
    let mut decoder = Decoder::new(usize::MAX);
    let mut lines = Vec::new();
    decoder.feed(bytes, &mut lines)?;
    decoder.finish(&mut lines)?;
    let mut text = String::with_capacity(bytes.len());
    for line in lines {
        if line.guessed_from.is_some_and(|at| !line.text[..at].contains(['#', '*'])) {
            return Err(DecodeError::NotText(line.number));
        }
        text.push_str(&line.text);
        text.push('\n');
    }
    Ok(text)
}

/// A line without its ending.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Line {
    /// Counts from 1.
    pub number: usize,
    pub text: String,
    /// Where in `text` the bytes stopped being UTF-8 and were taken for Latin-1.
    pub guessed_from: Option<usize>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Encoding {
    Bytes,
    Utf16 { big_endian: bool },
}

/// Cuts bytes into lines as they arrive.
#[derive(Debug)]
pub struct Decoder {
    limit: usize,
    encoding: Option<Encoding>,
    /// The bytes of the unfinished line.
    line: Vec<u8>,
    after_return: bool,
    finished_lines: usize,
}

impl Decoder {
    /// `limit` bounds a line's bytes.
    pub fn new(limit: usize) -> Self {
        Self { limit, encoding: None, line: Vec::new(), after_return: false, finished_lines: 0 }
    }

    /// Adds the lines that `bytes` complete, up to any error.
    pub fn feed(&mut self, bytes: &[u8], lines: &mut Vec<Line>) -> Result<(), DecodeError> {
        bytes.iter().try_for_each(|&byte| self.push(byte, lines))
    }

    /// Adds the last line if it had no ending.
    pub fn finish(&mut self, lines: &mut Vec<Line>) -> Result<(), DecodeError> {
        if self.encoding.is_none() {
            self.start(Encoding::Bytes, lines)?;
        }
        if !self.line.is_empty() {
            lines.push(self.end_line()?);
        }
        Ok(())
    }

    fn start(&mut self, encoding: Encoding, lines: &mut Vec<Line>) -> Result<(), DecodeError> {
        self.encoding = Some(encoding);
        let first = mem::take(&mut self.line);
        self.feed(&first, lines)
    }

    fn push(&mut self, byte: u8, lines: &mut Vec<Line>) -> Result<(), DecodeError> {
        self.line.push(byte);
        let (unit, width) = match (self.encoding, &self.line[..]) {
            // Without a mark, UTF-16 shows in the zero half of the first character, which is ASCII.
            (None, [0xFF, 0xFE] | [_, 0]) => return self.start(Encoding::Utf16 { big_endian: false }, lines),
            (None, [0xFE, 0xFF] | [0, _]) => return self.start(Encoding::Utf16 { big_endian: true }, lines),
            (None, [_, _]) => return self.start(Encoding::Bytes, lines),
            (Some(Encoding::Bytes), _) => (byte.into(), 1),
            (Some(Encoding::Utf16 { big_endian }), line @ [.., first, _]) if line.len().is_multiple_of(2) => {
                (code_unit([*first, byte], big_endian), 2)
            }
            _ => return Ok(()),
        };
        let after_return = mem::replace(&mut self.after_return, unit == 0x0D);
        match unit {
            0 => return Err(DecodeError::NotText(self.finished_lines + 1)),
            0x0A if after_return => self.line.clear(),
            0x0A | 0x0D => {
                self.line.truncate(self.line.len() - width);
                lines.push(self.end_line()?);
            }
            _ if self.line.len() > self.limit => {
                return Err(DecodeError::LineTooLong { line: self.finished_lines + 1, limit: self.limit });
            }
            _ => {}
        }
        Ok(())
    }

    fn end_line(&mut self) -> Result<Line, DecodeError> {
        self.finished_lines += 1;
        let number = self.finished_lines;
        let bytes = mem::take(&mut self.line);
        let (mut text, rest) = if let Some(Encoding::Utf16 { big_endian }) = self.encoding {
            let (pairs, odd) = bytes.as_chunks();
            let units: Vec<u16> = pairs.iter().map(|&pair| code_unit(pair, big_endian)).collect();
            (String::from_utf16(&units).ok().filter(|_| odd.is_empty()).ok_or(DecodeError::NotText(number))?, odd)
        } else {
            let valid = bytes.utf8_chunks().next().map_or("", |chunk| chunk.valid());
            (valid.to_owned(), &bytes[valid.len()..])
        };
        // Files that were joined have a mark at the start of each part.
        text.drain(..text.len() - text.trim_start_matches('\u{FEFF}').len());
        let guessed_from = (!rest.is_empty()).then_some(text.len());
        text.extend(rest.iter().map(|&byte| char::from(byte)));
        Ok(Line { number, text, guessed_from })
    }
}

fn code_unit(pair: [u8; 2], big_endian: bool) -> u16 {
    if big_endian { u16::from_be_bytes(pair) } else { u16::from_le_bytes(pair) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_of_saving_a_file_reads_the_same() {
        // U+0A0D and U+0100 hold the bytes of a line ending and a zero.
        let clean = "a = 'é\u{0A0D}\u{0100}😀'\n\nb\n";
        for ending in ["\n", "\r\n", "\r"] {
            for mark in ["", "\u{FEFF}"] {
                let text = format!("{mark}{}", clean.replace('\n', ending));
                let little: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
                let big: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
                for bytes in [text.as_bytes(), &little, &big] {
                    assert_eq!(decode(bytes).as_deref(), Ok(clean), "{bytes:?}");
                }
            }
        }
    }

    #[test]
    fn tiny_files_are_read_whole() {
        assert_eq!(decode(b"").unwrap(), "");
        assert_eq!(decode(b"a").unwrap(), "a\n");
        assert_eq!(decode(b"\na").unwrap(), "\na\n");
    }

    #[test]
    fn latin_1_is_guessed_only_in_comments() {
        assert_eq!(decode(b"a = 1 # \xA9 2016\n").unwrap(), "a = 1 # © 2016\n");
        assert_eq!(decode(b"\ndata = 'caf\xE9' # x\n"), Err(DecodeError::NotText(2)));
    }

    #[test]
    fn what_is_not_text_is_refused_with_its_line() {
        assert_eq!(decode(b"ab\ncd\0"), Err(DecodeError::NotText(2)));
        assert_eq!(decode(b"\xFF\xFE\0\0a\0\0\0"), Err(DecodeError::NotText(1)));
        assert_eq!(decode(b"a\0\n\0b"), Err(DecodeError::NotText(2)));
    }
}

//! Numbers of bytes as people type them.

/// Reads `512`, `64KiB` or `16 MB`. Every unit is a power of 1024, as in IBM MQ.
pub fn parse(text: &str) -> Result<u64, String> {
    let text = text.trim();
    let (digits, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit()).unwrap_or(text.len()));
    let scale = match unit.trim().to_ascii_lowercase().as_str() {
        "" | "b" => Some(1),
        "k" | "kb" | "kib" => Some(1 << 10),
        "m" | "mb" | "mib" => Some(1 << 20),
        "g" | "gb" | "gib" => Some(1 << 30),
        _ => None,
    };
    let size = digits.parse::<u64>().ok().zip(scale).and_then(|(number, scale)| number.checked_mul(scale));
    size.ok_or_else(|| format!("{text:?} is not a size; write a whole number, as in 512, 64KiB or 16MiB"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_take_binary_units_and_nothing_doubtful() {
        assert_eq!(["0", "64k", "16 MiB", "1GB"].map(parse), [0, 64 << 10, 16 << 20, 1 << 30].map(Ok));
        for text in ["", "MiB", "1.5M", "1,000", "-1", "3 pages", "99999999999999999G"] {
            assert!(parse(text).is_err(), "{text}");
        }
    }
}

//! A member's log, on standard error.

use std::io::{self, IsTerminal};

use tracing::level_filters::{LevelFilter, STATIC_MAX_LEVEL};
use tracing_subscriber::{filter::Targets, layer::SubscriberExt, util::SubscriberInitExt};

use crate::{config::LOG_VARIABLE, failure::Failure};

pub fn start() -> Result<(), Failure> {
    let setting = std::env::var_os(LOG_VARIABLE).unwrap_or_default();
    let filter = filter(&setting.to_string_lossy())?;
    let finest = filter.iter().map(|(_, level)| level).chain(filter.default_level()).max();
    let colour = io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
    // A log that nobody reads any more must not stop the member.
    let lines = tracing_subscriber::fmt::layer().with_writer(io::stderr).log_internal_errors(false);
    tracing_subscriber::registry().with(lines.with_ansi(colour).with_target(false)).with(filter).init();
    if finest > Some(STATIC_MAX_LEVEL) {
        tracing::warn!("{LOG_VARIABLE}: levels finer than {STATIC_MAX_LEVEL} have no effect in a release build");
    }
    Ok(())
}

/// Reads a list such as `warn,openraft=info`.
fn filter(setting: &str) -> Result<Targets, Failure> {
    let mut filter = Targets::new()
        .with_default(LevelFilter::INFO)
        .with_targets([("openraft", LevelFilter::OFF), ("sled", LevelFilter::OFF)]);
    for directive in setting.split(',').map(str::trim).filter(|directive| !directive.is_empty()) {
        let (target, level) = directive.split_once('=').unwrap_or(("", directive));
        let level: LevelFilter = level.parse().map_err(|_| {
            Failure(format!("{LOG_VARIABLE}: {level:?} is not a level; use off, error, warn, info, debug or trace"))
        })?;
        filter = if target.is_empty() { filter.with_default(level) } else { filter.with_target(target, level) };
    }
    Ok(filter)
}

#[cfg(test)]
mod tests {
    use tracing::Level;

    use super::*;

    #[test]
    fn libraries_are_quiet_unless_they_are_named() {
        assert!(filter("").unwrap().would_enable("keelmq_actors", &Level::INFO));
        assert!(!filter("warn").unwrap().would_enable("keelmq_actors", &Level::INFO));
        assert!(!filter("debug").unwrap().would_enable("openraft::core", &Level::ERROR));
        assert!(filter("warn, openraft=info").unwrap().would_enable("openraft::core", &Level::INFO));
        assert!(filter("loud").unwrap_err().0.contains("KEELMQ_LOG"));
    }
}

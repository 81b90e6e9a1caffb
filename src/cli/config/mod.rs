//! What `keelmq serve` is told: flags override `KEELMQ_*` variables, which override the file.

mod programs;
mod resolve;
#[cfg(test)]
mod tests;

use std::{
    ffi::OsString,
    path::{Path, PathBuf},
};

use keelmq_actors::{programs::AllowedPrograms, settings::Settings};

use crate::{
    failure::Failure,
    source::{self, Key, Place, Values, Written},
};

const PREFIX: &str = "KEELMQ_";
/// The variable that sets what is logged.
pub const LOG_VARIABLE: &str = "KEELMQ_LOG";
pub const CONFIG_VARIABLE: &str = "KEELMQ_CONFIG";
/// The one key that only the file can set.
const ALLOWED_PROGRAMS: &str = "allowed_programs";

/// Each is a key of the file, and all but the last are a flag and a variable too.
const KEYS: &[Key] = &[
    Key::one("name"),
    Key::one("data"),
    Key::list("mqsc"),
    Key::one("listen"),
    Key::one("amqp"),
    Key::one("mqtt"),
    Key::one("web"),
    Key::one("group"),
    Key::list("member"),
    Key::one("insecure"),
    Key::one("segment_size"),
    Key::one("max_connections"),
    Key::one("election_timeout"),
    Key::list(ALLOWED_PROGRAMS),
];

#[derive(Debug, Default, clap::Args)]
#[command(
    after_help = "Each flag is also a key of the file and a variable, as in segment_size and KEELMQ_SEGMENT_SIZE.\n\
                        Flags override variables, which override the file. KEELMQ_LOG sets the log level.\n\
                        The file alone has allowed_programs, the absolute paths of the programs that a SERVICE may run."
)]
pub struct Flags {
    /// A TOML file of settings
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// This queue manager's name [default: QM1]
    #[arg(long)]
    name: Option<String>,
    /// Where it keeps its messages and definitions [default: keelmq-data]
    #[arg(long, value_name = "DIR")]
    data: Option<String>,
    /// An MQSC script to run at every start, once the group is ready; may be repeated
    #[arg(long, value_name = "FILE")]
    mqsc: Vec<String>,
    /// The address for native clients and other members [default: its --member address, or 127.0.0.1:1414]
    #[arg(long, value_name = "ADDR")]
    listen: Option<String>,
    /// The address for AMQP 1.0, or off [default: 127.0.0.1:5672]
    #[arg(long, value_name = "ADDR")]
    amqp: Option<String>,
    /// The address for MQTT, or off; has no effect in this release
    #[arg(long, value_name = "ADDR")]
    mqtt: Option<String>,
    /// The address for REST and the console, or off; has no effect in this release
    #[arg(long, value_name = "ADDR")]
    web: Option<String>,
    /// The name of the group that it belongs to
    #[arg(long, value_name = "NAME")]
    group: Option<String>,
    /// A founding member and its --listen address; give one for each of 1, 3 or 5, this one included
    #[arg(long, value_name = "NAME=ADDR", num_args = 1..)]
    member: Vec<String>,
    /// Listen beyond loopback although anyone who connects may do anything
    #[arg(long)]
    insecure: bool,
    /// The length of a log segment, from 64KiB to 1GiB [default: 16MiB]
    #[arg(long, value_name = "SIZE")]
    segment_size: Option<String>,
    /// The most client connections, over all protocols [default: 20000]
    #[arg(long, value_name = "N")]
    max_connections: Option<String>,
    /// About half the silence after which a leader is replaced, from 100ms to 60s [default: 450ms]
    #[arg(long, value_name = "TIME")]
    election_timeout: Option<String>,
}

impl Flags {
    fn into_values(self) -> Values {
        let lists = [
            ("name", Vec::from_iter(self.name)),
            ("data", Vec::from_iter(self.data)),
            ("mqsc", self.mqsc),
            ("listen", Vec::from_iter(self.listen)),
            ("amqp", Vec::from_iter(self.amqp)),
            ("mqtt", Vec::from_iter(self.mqtt)),
            ("web", Vec::from_iter(self.web)),
            ("group", Vec::from_iter(self.group)),
            ("member", self.member),
            ("insecure", Vec::from_iter(self.insecure.then(|| "true".into()))),
            ("segment_size", Vec::from_iter(self.segment_size)),
            ("max_connections", Vec::from_iter(self.max_connections)),
            ("election_timeout", Vec::from_iter(self.election_timeout)),
        ];
        let given = lists.into_iter().filter(|(_, texts)| !texts.is_empty());
        given.map(|(key, texts)| (key, written(texts, &format!("--{}", key.replace('_', "-"))))).collect()
    }
}

/// Everything that `serve` needs, checked.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Config {
    pub settings: Settings,
    pub scripts: Vec<PathBuf>,
    /// To be logged at start.
    pub warnings: Vec<String>,
}

impl Config {
    pub fn load(mut flags: Flags, variables: impl IntoIterator<Item = (OsString, OsString)>) -> Result<Self, Failure> {
        let (mut file, mut from_variables, mut warnings) = (flags.config.take(), Values::new(), Vec::new());
        for (variable, value) in variables.into_iter().filter(|(_, value)| !value.is_empty()) {
            let variable = variable.to_string_lossy();
            let Some(name) = variable.strip_prefix(PREFIX) else { continue };
            if variable == CONFIG_VARIABLE {
                file.get_or_insert(value.into());
            } else if name.eq_ignore_ascii_case(ALLOWED_PROGRAMS) {
                warnings.push(format!("{variable} has no effect; only the configuration file allows programs"));
            } else if let Some(key) = KEYS.iter().find(|key| key.name.to_uppercase() == name) {
                let text = value.to_str().ok_or_else(|| Failure(format!("{variable} is not UTF-8 text")))?;
                let texts = text.split(|c| key.is_list && c == ',').map(String::from);
                from_variables.insert(key.name, written(texts, &variable));
            } else if let Some(near) = source::nearest(name, KEYS) {
                // Only a near miss is worth a word: container platforms set variables such as KEELMQ_PORT.
                warnings.push(format!("{variable:?} has no effect; did you mean {PREFIX}{}?", near.to_uppercase()));
            }
        }
        let mut values = file.map_or(Ok(Values::new()), |file| source::read_file(&file, KEYS))?;
        values.extend(from_variables);
        values.extend(flags.into_values());
        resolve::resolve(&values, warnings)
    }
}

/// The programs that a file allows, with warnings about them. Its other settings are not looked at.
pub fn allowed_programs(file: &Path) -> Result<(AllowedPrograms, Vec<String>), Failure> {
    let (list, mut warnings) =
        (source::read_file(file, KEYS)?.remove(ALLOWED_PROGRAMS).unwrap_or_default(), Vec::new());
    if list.is_empty() {
        let example = format!("{ALLOWED_PROGRAMS} = [\"/opt/shop/bin/orders\"]");
        return Err(Failure(format!("{} allows no program; add a line such as {example}", file.display())));
    }
    Ok((programs::allowed(&list, &mut warnings)?, warnings))
}

/// Whether `variable` could change a member's settings.
pub fn is_setting(variable: &str) -> bool {
    variable.starts_with(PREFIX) && variable != LOG_VARIABLE
}

fn written(texts: impl IntoIterator<Item = String>, name: &str) -> Vec<Written> {
    texts.into_iter().map(|text| Written { text, place: Place::Named(name.into()) }).collect()
}

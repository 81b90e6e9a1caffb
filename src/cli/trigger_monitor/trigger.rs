//! From a trigger message to a command.
//!
//! Anyone who can put a message can forge one, so it is believed only as to which queue wants attention. Everything that
//! the program is given comes from definitions.

use keelmq_actors::programs::AllowedPrograms;
use keelmq_client::typed_properties;
use keelmq_model::{Message, Name, Property, Reason, Refusal, admin::Attributes, command_line, ledger::Stated};
use tokio::process::Command;

/// The queue that a trigger message is about.
pub fn queue_of(message: &Message) -> Result<Name, Refusal> {
    let queue = match typed_properties(message).get("QName") {
        Some(Property::Text(queue)) => Name::new(queue).ok(),
        _ => None,
    };
    queue.ok_or_else(|| Refusal::new(Reason::TM_ERROR, "it is no trigger message, as it names no queue in QName"))
}

/// A triggered queue and its process, as they are defined.
#[derive(Debug)]
pub struct Trigger {
    pub manager: String,
    pub queue: Name,
    pub data: String,
    pub process: Name,
    pub definition: Attributes,
}

impl Trigger {
    /// Whether the monitor goes on while the program runs.
    pub fn is_background(&self) -> bool {
        ["APPLICID", "ENVRDATA"].iter().any(|keyword| self.definition.text(keyword).trim_end().ends_with('&'))
    }

    /// Whether it was written for a shell, to send the program's output somewhere.
    pub fn has_redirection(&self) -> bool {
        ["APPLICID", "ENVRDATA"].iter().any(|keyword| self.definition.text(keyword).contains('>'))
    }

    pub fn command(&self, allowed: &AllowedPrograms) -> Result<Command, Refusal> {
        let line = self.definition.text("APPLICID").trim_end();
        let words = command_line::split("APPLICID", line.strip_suffix('&').unwrap_or(line))?;
        let Some((program, arguments)) = words.split_first() else {
            return Err(Refusal::new(Reason::ATTR_VALUE_ERROR, format!("{} has no APPLICID", self.process)));
        };
        let mut command = allowed.command(program)?;
        command.args(arguments).arg(self.mqtmc2()).envs([
            ("KEELMQ_QMNAME", self.manager.as_str()),
            ("KEELMQ_QUEUE", self.queue.as_str()),
            ("KEELMQ_PROCESS", self.process.as_str()),
            ("KEELMQ_TRIGDATA", &self.data),
            ("KEELMQ_ENVRDATA", self.definition.text("ENVRDATA")),
            ("KEELMQ_USERDATA", self.definition.text("USERDATA")),
        ]);
        Ok(command)
    }

    /// Programs find its fields by their offsets in bytes.
    fn mqtmc2(&self) -> String {
        let fields = [
            ("TMC", 4),
            ("   2", 4),
            (self.queue.as_str(), 48),
            (self.process.as_str(), 48),
            (&self.data, 64),
            ("", 4),
            (self.definition.text("APPLICID"), 256),
            (self.definition.text("ENVRDATA"), 128),
            (self.definition.text("USERDATA"), 128),
            (&self.manager, 48),
        ];
        let fit = |(text, width): (&str, usize)| {
            let start = (0..=width).rev().find_map(|end| text.get(..end)).unwrap_or_default();
            format!("{start}{}", " ".repeat(width - start.len()))
        };
        fields.map(fit).concat()
    }
}

#[cfg(test)]
mod tests {
    use keelmq_model::admin::Value;

    use super::*;

    fn trigger(attributes: &[(&str, &str)]) -> Trigger {
        let definition = attributes.iter().map(|(keyword, text)| ((*keyword).into(), Value::Text((*text).into())));
        let [queue, process] = ["Q", "P"].map(|name| Name::new(name).unwrap());
        Trigger { manager: "QM1".into(), queue, data: String::new(), process, definition: definition.collect() }
    }

    #[test]
    fn fields_keep_their_offsets_whatever_they_hold() {
        let text = trigger(&[("ENVRDATA", &"€".repeat(128)), ("USERDATA", "user")]).mqtmc2();
        assert_eq!((text.len(), &text[..10], &text[551..560], &text[684..688]), (732, "TMC    2Q ", "€  user", "QM1 "));
    }

    #[test]
    fn an_ampersand_at_the_end_is_not_an_argument() {
        let allowed = AllowedPrograms(vec!["/bin/app".into()]);
        for (line, is_background) in [("/bin/app a&b", false), ("/bin/app a&b&", true), ("/bin/app 'a&b' & ", true)] {
            let trigger = trigger(&[("APPLICID", line)]);
            let command = trigger.command(&allowed).unwrap();
            assert_eq!(command.as_std().get_args().collect::<Vec<_>>(), ["a&b", &trigger.mqtmc2()]);
            assert_eq!(trigger.is_background(), is_background);
        }
    }
}

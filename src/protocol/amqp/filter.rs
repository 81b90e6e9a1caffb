//! A source's filters, which are known by their descriptors, since each client has its own keys.

use keelmq_model::{Reason, operation::Selection, selector::Selector};

use super::{
    decode::{Fields, Value},
    descriptor::code::NULL,
    encode::Writer,
    error::{Error, quote},
};

const SELECTOR: (u64, &str) = (0x0000_468C_0000_0004, "apache.org:selector-filter:string");
/// It concerns only topics, and JMS lets a queue's consumer ask for it all the same.
const NO_LOCAL: (u64, &str) = (0x0000_468C_0000_0003, "apache.org:no-local-filter:list");

/// What `filter` holds, if it is of this kind.
fn content<'a>(filter: Value<'a>, (number, name): (u64, &str)) -> Option<Value<'a>> {
    let (descriptor, content) = filter.parts().ok()?;
    (descriptor.number() == Ok(number) || descriptor.text() == Ok(name)).then_some(content)
}

#[derive(Debug, Clone, Default)]
pub struct Filters<'a>(pub Option<Fields<'a>>);

impl<'a> Filters<'a> {
    /// Those that would narrow what a consumer gets.
    fn entries(&self) -> impl Iterator<Item = (Value<'a>, Value<'a>)> {
        let entries = self.0.clone().into_iter().flat_map(Fields::entries);
        entries.filter(|(_, filter)| filter.code != NULL && content(*filter, NO_LOCAL).is_none())
    }

    /// An unknown filter is refused: left out, it would let the client remove messages that it does not want.
    pub fn selection(&self) -> Result<Selection, Error> {
        let mut selection = Selection::default();
        for (index, (key, filter)) in self.entries().enumerate() {
            let Some(text) = content(filter, SELECTOR) else {
                let what = format!("filters such as {}", quote(key.text().unwrap_or_default()));
                return Err(Error::unsupported(&what, &format!("use a selector, described by {}", SELECTOR.1)));
            };
            let text = text.text().ok().filter(|_| index == 0).ok_or_else(|| {
                Error::refusal(Reason::SELECTOR_SYNTAX_ERROR, "a source may have one selector, which is a string")
            })?;
            let selector = Selector::parse(text)?;
            // The queue finds these by its index, so a requester's wait for its reply scans nothing.
            selection.message_id = selector.required_id("JMSMessageID");
            selection.correlation_id = selector.required_id("JMSCorrelationID");
            selection.selector = Some(text.to_owned()).filter(|text| !text.trim().is_empty());
        }
        Ok(selection)
    }

    /// Echoes the filters that apply, once [`selection`](Self::selection) has taken them.
    pub fn write(&self, writer: &mut Writer) {
        writer.optional(self.entries().next(), |writer, (key, filter)| {
            writer.map(|map| _ = map.value(key).value(filter))
        });
    }
}

//! Which members a command talks to.

use std::path::PathBuf;

use keelmq_client::{Client, Options};

use crate::{
    address::{self, LOOPBACK, NATIVE_PORT},
    failure::Failure,
    source::{self, Key},
};

const CONTEXT_KEYS: &[Key] = &[Key::list("server")];

/// The arguments that every client command shares.
#[derive(Debug, Clone, Default, clap::Args)]
pub struct Target {
    /// Members to connect to, in order of preference [default: 127.0.0.1:1414]
    #[arg(long, value_name = "ADDR[,ADDR...]", value_delimiter = ',', value_parser = address::native)]
    server: Vec<String>,
    /// A TOML file that names the members, as in: server = ["mq1:1414", "mq2:1414"]
    #[arg(long, value_name = "FILE", conflicts_with = "server")]
    context: Option<PathBuf>,
}

impl Target {
    pub fn options(&self) -> Result<Options, Failure> {
        let Some(path) = &self.context else {
            return Ok(match self.server.is_empty() {
                true => Options::new([format!("{LOOPBACK}:{NATIVE_PORT}")]),
                false => Options::new(&self.server),
            });
        };
        let mut addresses = Vec::new();
        for written in source::read_file(path, CONTEXT_KEYS)?.into_values().flatten() {
            addresses
                .extend(written.parse(|list| list.split(',').map(address::native).collect::<Result<Vec<_>, _>>())?);
        }
        if addresses.is_empty() {
            let example = format!("server = [\"{LOOPBACK}:{NATIVE_PORT}\"]");
            return Err(Failure(format!("{} names no member; add a line such as {example}", path.display())));
        }
        Ok(Options::new(addresses))
    }

    pub async fn connect(&self) -> Result<Client, Failure> {
        Ok(Client::connect(self.options()?).await?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn with_no_arguments_it_is_the_manager_on_this_machine() {
        assert_eq!(Target::default().options().unwrap().addresses, ["127.0.0.1:1414"]);
    }
}

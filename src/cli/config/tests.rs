use std::{fs, path::Path};

use clap::Parser;

use super::*;

const THREE: &str = "--group G --member QM1=:1 --member QM2=:2 --member QM3=:3";

#[derive(Parser)]
struct Serve {
    #[command(flatten)]
    flags: Flags,
}

/// In `flags`, `=:` stands for `=127.0.0.1:`.
fn load(flags: &str, variables: &[(&str, &str)]) -> Result<Config, Failure> {
    let line = format!("serve {}", flags.replace("=:", "=127.0.0.1:"));
    let variables = variables.iter().map(|(name, value)| (name.into(), value.into()));
    Config::load(Serve::parse_from(line.split_whitespace()).flags, variables)
}

fn load_file(content: impl AsRef<[u8]>, flags: &str, variables: &[(&str, &str)]) -> Result<Config, Failure> {
    let directory = tempfile::tempdir().unwrap();
    let file = directory.path().join("qm.toml");
    fs::write(&file, content).unwrap();
    load(&format!("--config {} {flags}", file.display()), variables)
}

#[test]
fn with_nothing_given_it_is_a_lone_manager_on_loopback() {
    let Config { settings, scripts, warnings } = load("", &[]).unwrap();
    assert_eq!((settings.name.as_str(), settings.data.as_path()), ("QM1", Path::new("keelmq-data")));
    assert_eq!(settings.listen.to_string(), "127.0.0.1:1414");
    assert_eq!(settings.amqp.unwrap().to_string(), "127.0.0.1:5672");
    assert_eq!((settings.group, scripts, warnings), (None, vec![], vec![]));
}

#[test]
fn flags_override_variables_which_override_the_file() {
    let file = "name = 'FILE'\namqp = 1\nmax_connections = 1_000\nsegment_size = '1MiB'";
    let variables = [("KEELMQ_NAME", "VARIABLE"), ("KEELMQ_AMQP", "off"), ("KEELMQ_SEGMENT_SIZE", "")];
    let settings = load_file(file, "--name FLAG", &variables).unwrap().settings;
    assert_eq!((settings.name.as_str(), settings.amqp), ("FLAG", None));
    assert_eq!((settings.max_connections, settings.segment_size), (1000, 1 << 20));
}

#[test]
fn a_group_reads_the_same_from_flags_variables_and_a_file() {
    let expected = load(&format!("--name QM2 {THREE}"), &[]).unwrap();
    assert_eq!(expected.settings.listen.to_string(), "127.0.0.1:2");
    let variables = [("KEELMQ_GROUP", "G"), ("KEELMQ_MEMBER", "QM1=1, QM2=2, QM3=3")];
    assert_eq!(load("--name QM2", &variables).unwrap(), expected);
    assert_eq!(load_file("group = 'G'\nmember = ['QM3=3', 'QM2 = 2', 'QM1=1']", "--name QM2", &[]).unwrap(), expected);
}

#[test]
fn paths_in_a_file_start_at_the_file() {
    let config = load_file("data = 'here'\nmqsc = ['a.mqsc', '/b.mqsc']", "", &[]).unwrap();
    assert!(config.settings.data.is_absolute());
    assert_eq!(config.scripts, [config.settings.data.with_file_name("a.mqsc"), "/b.mqsc".into()]);
}

#[test]
fn a_file_saved_on_windows_reads_like_a_clean_one() {
    let text = "\u{feff}# Größe\r\nname = 'QM7'\r\n";
    let utf16: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for content in [text.as_bytes(), &utf16] {
        assert_eq!(load_file(content, "", &[]).unwrap().settings.name.as_str(), "QM7");
    }
}

#[test]
fn a_mistake_in_a_file_is_named_by_file_line_and_key() {
    for (line, expected) in [
        ("lisen = 1", "line 2, key lisen: there is no such key; did you mean listen?"),
        ("[members]", "line 2, key members: there is no such key; did you mean member?"),
        ("colour = 1", "line 2, key colour: there is no such key; the keys are name, data"),
        ("name = QM1", "line 2, key name: "),
        ("name = 'A'\nname = 'B'", "line 3, key name: duplicate key"),
        ("name = 'QM-1'", "line 2, key name: a name cannot hold '-'"),
        ("name = ['A']", "line 2, key name: write one value"),
        ("data = ''", "line 2, key data: a path cannot be empty"),
        ("listen = 'off'", "line 2, key listen: the native port cannot be off"),
        ("amqp = 70000", "line 2, key amqp: \"70000\" is not an address"),
        ("insecure = 'maybe'", "line 2, key insecure: write true or false"),
        ("segment_size = 1", "line 2, key segment_size: a segment has from 64KiB to 1GiB"),
        ("max_connections = -1", "line 2, key max_connections: write a number from 1"),
        ("election_timeout = 450", "line 2, key election_timeout: write a time from 100ms to 60s"),
        ("election_timeout = '99ms'", "line 2, key election_timeout: write a time from 100ms to 60s"),
        ("election_timeout = '61s'", "line 2, key election_timeout: write a time from 100ms to 60s"),
        ("allowed_programs = ['bin/run']", "line 2, key allowed_programs: write the absolute path of \"bin/run\""),
        ("group = 'G'\nmember = [\n'QM1=1',\n'QM2',\n]", "line 5, key member: write \"QM2\" as NAME=ADDR"),
        ("just words", "line 2: "),
    ] {
        let failure = load_file(format!("# A comment\n{line}\n"), "", &[]).unwrap_err().0;
        assert!(failure.contains(&format!("qm.toml, {expected}")), "{failure}");
    }
}

#[test]
fn settings_that_do_not_fit_together_are_refused() {
    for (flags, expected) in [
        ("--group G", "--group: a group needs its founding members"),
        ("--member QM1=:1", "--member: members need a group"),
        ("--group G --member QM1=:1 QM2=:2", "1, 3 or 5 founding members"),
        ("--group G --member QM1=:1 QM1=:2 QM3=:3", "QM1 is given twice"),
        ("--group G --member QM1=:1 QM2=:1 QM3=:3", "QM1 and QM2 are both at 127.0.0.1:1"),
        ("--group QM1 --member QM1=:1", "give the group a name of its own"),
        ("--group G --member QM2=:1", "this manager, QM1, is not among QM2"),
        ("--group G --member QM1=0.0.0.0:1", "the others cannot call QM1"),
        ("--listen 5672", "--listen: listen and amqp are both 127.0.0.1:5672"),
    ] {
        let failure = load(flags, &[]).unwrap_err().0;
        assert!(failure.contains(expected), "{failure}");
    }
}

#[test]
fn listening_beyond_loopback_takes_insecure() {
    for flags in ["--listen 0.0.0.0", "--amqp [::]:1", "--web 192.0.2.1", "--group G --member QM1=192.0.2.1"] {
        assert!(load(flags, &[]).unwrap_err().0.contains("--insecure"), "{flags}");
        assert!(load(&format!("{flags} --insecure"), &[]).is_ok(), "{flags}");
        assert!(load(flags, &[("KEELMQ_INSECURE", "1")]).is_ok(), "{flags}");
    }
}

#[test]
fn what_has_no_effect_earns_a_warning() {
    let variables = [("KEELMQ_MEMBERS", "x"), ("KEELMQ_PORT", "x"), ("KEELMQ_LOG", "warn")];
    assert_eq!(
        load(&format!("{THREE} --listen 9 --mqtt 1883 --web off"), &variables).unwrap().warnings,
        [
            "\"KEELMQ_MEMBERS\" has no effect; did you mean KEELMQ_MEMBER?",
            "the other members will call QM1 at 127.0.0.1:1, but it listens on 127.0.0.1:9",
            "mqtt has no effect in this release: nothing listens on 127.0.0.1:1883",
        ]
    );
}

#[test]
fn only_the_file_allows_programs_and_doubtful_ones_earn_a_warning() {
    let file = "allowed_programs = ['/bin/echo', '/usr/bin/python3.12', '/']";
    let Config { settings, warnings, .. } = load_file(file, "", &[("KEELMQ_ALLOWED_PROGRAMS", "/bin/sh")]).unwrap();
    assert_eq!(settings.allowed_programs.0, ["/bin/echo", "/usr/bin/python3.12", "/"].map(PathBuf::from));
    assert_eq!(
        warnings,
        [
            "KEELMQ_ALLOWED_PROGRAMS has no effect; only the configuration file allows programs",
            "allowing \"/usr/bin/python3.12\" lets an administrator run anything; allow a script that calls it",
            "the allowed program \"/\" is not an executable file",
        ]
    );
}

#[test]
fn the_example_group_agrees_with_itself() {
    let example = |member: &str| {
        let config = Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("cluster-configs/three-members/{member}.toml"));
        Config::load(Flags { config: Some(config), ..Flags::default() }, []).unwrap().settings
    };
    let members = ["QM1", "QM2", "QM3"].map(example);
    for (index, settings) in (0..).zip(&members) {
        assert_eq!(settings.group, members[0].group);
        assert_eq!((settings.listen.port(), settings.amqp.unwrap().port()), (1414 + index, 5672 + index));
        assert!(settings.data.ends_with(settings.name.as_str()));
    }
}

//! The attributes of processes, listeners and services, and of the namelists and storage classes that others name.

use super::{Attribute, Effect::*, Form, Form::*, form::*, row};

pub(super) const CONTROL: Form = Choice(&["MANUAL", "QMGR", "STARTONLY"]);
pub(super) const SERVICE_TYPE: Form = Choice(&["COMMAND", "SERVER"]);
const APPLICATION_TYPES: &[&str] = &[
    "UNIX",
    "DEF",
    "CICS",
    "DOS",
    "IMS",
    "MVS",
    "NOTESAGENT",
    "NSK",
    "OS2",
    "OS400",
    "VMS",
    "WINDOWS",
    "WINDOWSNT",
    "WLM",
];

#[rustfmt::skip]
pub(super) const PROCESS: &[Attribute] = &[
    ALTDATE,
    ALTTIME,
    row(Acts, "APPLICID", Text(256), "", "The program that a trigger monitor starts."),
    row(Acts, "APPLTYPE", Number(0, 999_999_999, APPLICATION_TYPES), "UNIX", "The kind of program."),
    DESCR,
    row(Acts, "ENVRDATA", Text(128), "", "Text on the program's environment, for the trigger message."),
    row(Acts, "USERDATA", Text(128), "", "Text for the program, for the trigger message."),
];

#[rustfmt::skip]
pub(super) const LISTENER: &[Attribute] = &[
    row(Stored, "ADAPTER", COUNT, UNSET, "The NetBIOS adapter."),
    ALTDATE,
    ALTTIME,
    row(Acts, "BACKLOG", COUNT, "0", "The connections that may wait. 0 stands for 4096."),
    row(Stored, "COMMANDS", COUNT, UNSET, "The most NetBIOS commands."),
    row(Acts, "CONTROL", CONTROL, "MANUAL", "Whether it starts with each member."),
    DESCR,
    row(Acts, "IPADDR", Text(264), "", "The address that it listens on."),
    row(Stored, "LOCLNAME", Text(48), UNSET, "The NetBIOS name."),
    row(Stored, "NTBNAMES", COUNT, UNSET, "The most NetBIOS names."),
    row(Acts, "PORT", PORT, "0", "The port that it listens on. 0 stands for the member's own."),
    row(Stored, "SESSIONS", COUNT, UNSET, "The most NetBIOS sessions."),
    row(Stored, "SOCKET", COUNT, UNSET, "The SPX socket."),
    row(Stored, "TPNAME", Text(64), UNSET, "The LU 6.2 program."),
    row(Acts, "TRPTYPE", TRANSPORT, "TCP", "The transport. Only TCP starts."),
];

#[rustfmt::skip]
pub(super) const SERVICE: &[Attribute] = &[
    ALTDATE,
    ALTTIME,
    row(Acts, "CONTROL", CONTROL, "MANUAL", "Whether it starts and stops with each member."),
    DESCR,
    row(Acts, "SERVTYPE", SERVICE_TYPE, "COMMAND", "Whether it is one watched program, or any number unwatched."),
    row(Acts, "STARTARG", Text(255), "", "The arguments of STARTCMD."),
    row(Acts, "STARTCMD", Text(255), "", "The program that starts it."),
    row(Acts, "STDERR", Text(255), "", "The file for its standard error."),
    row(Acts, "STDOUT", Text(255), "", "The file for its standard output."),
    row(Acts, "STOPARG", Text(255), "", "The arguments of STOPCMD."),
    row(Acts, "STOPCMD", Text(255), "", "The program that stops it."),
];

#[rustfmt::skip]
pub(super) const NAMELIST: &[Attribute] = &[
    ALTDATE,
    ALTTIME,
    DESCR,
    row(ReadOnly, "NAMCOUNT", COUNT, UNSET, "How many names it has."),
    row(Acts, "NAMES", List(48), "", "The names."),
    row(Stored, "NLTYPE", Choice(&["NONE", "QUEUE", "Q", "CLUSTER", "AUTHINFO"]), UNSET, "What they name."),
];

#[rustfmt::skip]
pub(super) const STORAGE_CLASS: &[Attribute] = &[
    ALTDATE,
    ALTTIME,
    DESCR,
    row(Stored, "PASSTKTA", Text(8), "", "The application name for IMS pass tickets."),
    row(Stored, "PSID", range(0, 99), "0", "The page set."),
    row(Stored, "XCFGNAME", Text(8), "", "The XCF group of an IMS bridge."),
    row(Stored, "XCFMNAME", Text(16), "", "The XCF member of an IMS bridge."),
];

//! The attributes of authentication objects, channel authentication records and authority records.

use super::{Attribute, Effect::*, Form, Form::*, form::*, row};
use crate::admin::ObjectType::{self, LdapPasswords, LdapRevocations, OcspRevocations, SystemPasswords};

const PASSWORDS: &[ObjectType] = &[SystemPasswords, LdapPasswords];
const DIRECTORY: &[ObjectType] = &[LdapPasswords, LdapRevocations];
const LDAP: &[ObjectType] = &[LdapPasswords];
const CHECK: Form = Choice(&["NONE", "OPTIONAL", "REQUIRED", "REQDADM"]);

/// The TYPE of a channel authentication record, the attribute that it needs, and others that narrow it.
pub const RULE_TYPES: &[(&str, &str, &[&str])] = &[
    ("BLOCKUSER", "USERLIST", &[]),
    ("BLOCKADDR", "ADDRLIST", &[]),
    ("SSLPEERMAP", "SSLPEER", &["SSLCERTI", "ADDRESS"]),
    ("ADDRESSMAP", "ADDRESS", &[]),
    ("USERMAP", "CLNTUSER", &["ADDRESS"]),
    ("QMGRMAP", "QMNAME", &["ADDRESS"]),
];

/// The OBJTYPE of an authority record.
pub const AUTHORITY_CLASS: Form = Choice(&[
    "AUTHINFO", "CHANNEL", "CLNTCONN", "COMMINFO", "LISTENER", "NAMELIST", "PROCESS", "QMGR", "QUEUE", "RQMNAME",
    "SERVICE", "TOPIC",
]);
/// The groups or the principals of an authority record.
pub const ENTITIES: Form = List(1024);
/// Each single authority.
pub const RIGHTS: &[&str] = &[
    "ALTUSR", "BROWSE", "CHG", "CLR", "CONNECT", "CRT", "CTRL", "CTRLX", "DLT", "DSP", "GET", "INQ", "PASSALL",
    "PASSID", "PUB", "PUT", "RESUME", "SET", "SETALL", "SETID", "SUB", "SYSTEM",
];

#[rustfmt::skip]
pub(super) const AUTHENTICATION: &[Attribute] = &[
    row(Stored, "ADOPTCTX", NO_YES, "YES", "Whether the user who gave the password is authorised.").of(PASSWORDS),
    ALTDATE,
    ALTTIME,
    row(Stored, "AUTHENMD", Choice(&["OS", "PAM"]), "OS", "How a password is checked.").of(&[SystemPasswords]),
    row(Stored, "AUTHORMD", Choice(&["OS", "SEARCHGRP", "SEARCHUSR", "SRCHGRPSN"]), "OS", "How groups are found.")
        .of(LDAP),
    row(Stored, "BASEDNG", Text(1024), "", "Where groups are in the directory.").of(LDAP),
    row(Stored, "BASEDNU", Text(1024), "", "Where users are in the directory.").of(LDAP),
    row(Stored, "CHCKCLNT", CHECK, "REQDADM", "Which clients must give a password.").of(PASSWORDS),
    row(Stored, "CHCKLOCL", CHECK, "OPTIONAL", "Which local programs must give a password.").of(PASSWORDS),
    row(Stored, "CLASSGRP", Text(128), "", "The object class of a group.").of(LDAP),
    row(Stored, "CLASSUSR", Text(128), "", "The object class of a user.").of(LDAP),
    row(Stored, "CONNAME", Text(264), "", "The directory's addresses, as `host(port)`.").of(DIRECTORY),
    DESCR,
    row(Stored, "FAILDLAY", range(0, 60), "1", "The seconds before a wrong password is refused.").of(PASSWORDS),
    row(Stored, "FINDGRP", Text(128), "", "The field that gives membership.").of(LDAP),
    row(Stored, "GRPFIELD", Text(128), "", "The field with a group's name.").of(LDAP),
    row(Unenforced, "LDAPPWD", Secret, "", "The password of LDAPUSER.").of(DIRECTORY),
    row(Stored, "LDAPUSER", Text(1024), "", "The user that reads the directory.").of(DIRECTORY),
    row(Stored, "NESTGRP", NO_YES, "NO", "Whether groups may hold groups.").of(LDAP),
    row(Stored, "OCSPURL", Text(256), "", "The responder that is asked about certificates.").of(&[OcspRevocations]),
    row(Stored, "SECCOMM", Choice(&["NO", "YES", "ANON"]), "NO", "Whether the directory is reached over TLS.").of(LDAP),
    row(Stored, "SHORTUSR", Text(128), "", "The field with a user's short name.").of(LDAP),
    row(Stored, "USRFIELD", Text(128), "", "The field with a user's name.").of(LDAP),
];

#[rustfmt::skip]
pub(super) const CHANNEL_RULE: &[Attribute] = &[
    row(Stored, "ADDRESS", Text(256), UNSET, "The addresses or host names that it matches."),
    row(Stored, "ADDRLIST", List(256), UNSET, "The addresses that it blocks."),
    ALTDATE,
    ALTTIME,
    row(Stored, "CHCKCLNT", Choice(&["ASQMGR", "REQDADM", "REQUIRED"]), "ASQMGR", "Who must give a password."),
    row(Stored, "CLNTUSER", Text(1024), UNSET, "The client's user that it matches."),
    CUSTOM,
    DESCR,
    row(Stored, "MCAUSER", Text(1024), UNSET, "The user that a match runs as."),
    row(Stored, "QMNAME", Text(48), UNSET, "The queue managers that it matches."),
    row(Stored, "SSLCERTI", Text(256), UNSET, "The issuers that it matches."),
    row(Stored, "SSLPEER", Text(1024), UNSET, "The certificate names that it matches."),
    row(Stored, "TYPE", Choice(&["BLOCKUSER", "BLOCKADDR", "SSLPEERMAP", "ADDRESSMAP", "USERMAP", "QMGRMAP"]), UNSET,
        "What it matches on."),
    row(Stored, "USERLIST", List(64), UNSET, "The users that it blocks."),
    row(Stored, "USERSRC", Choice(&["MAP", "NOACCESS", "CHANNEL"]), UNSET, "Where a match gets its user."),
    row(Stored, "WARN", NO_YES, "NO", "Whether it only warns."),
];

#[rustfmt::skip]
pub(super) const AUTHORITY_RECORD: &[Attribute] = &[
    row(ReadOnly, "AUTHLIST", Choices(RIGHTS), UNSET, "The authorities."),
    row(ReadOnly, "ENTITY", Text(1024), UNSET, "Who has them."),
    row(ReadOnly, "ENTTYPE", Choice(&["GROUP", "PRINCIPAL"]), UNSET, "Whether that is a group or a user."),
    row(ReadOnly, "OBJTYPE", AUTHORITY_CLASS, UNSET, "The type of object."),
];

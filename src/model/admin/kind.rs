//! The types of object, and which of them share their names.

use serde::{Deserialize, Serialize};

/// Logs hold these: add variants at the end.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum ObjectType {
    QueueManager,
    LocalQueue,
    AliasQueue,
    ModelQueue,
    RemoteQueue,
    Process,
    Namelist,
    Listener,
    Service,
    SenderChannel,
    ServerChannel,
    ReceiverChannel,
    RequesterChannel,
    ServerConnectionChannel,
    ClusterSenderChannel,
    ClusterReceiverChannel,
    AmqpChannel,
    MqttChannel,
    ClientConnectionChannel,
    Topic,
    Subscription,
    SystemPasswords,
    LdapPasswords,
    LdapRevocations,
    OcspRevocations,
    CommunicationInfo,
    StorageClass,
    ChannelRule,
    AuthorityRecord,

    // These are measured when asked for, and are never in the catalogue.
    ManagerStatus,
    QueueStatus,
    QueueHandle,
    /// The figures since the last reset.
    QueueStatistics,
    /// The figures that the last reset ended.
    PastQueueStatistics,
    Connection,
    ConnectionHandle,
    ListenerStatus,
    ServiceStatus,
}

use ObjectType::*;

impl ObjectType {
    pub const QUEUES: &[Self] = &[LocalQueue, AliasQueue, ModelQueue, RemoteQueue];
    /// All but the client connection, which may have the name of its server connection.
    pub const CHANNELS: &[Self] = &[
        SenderChannel,
        ServerChannel,
        ReceiverChannel,
        RequesterChannel,
        ServerConnectionChannel,
        ClusterSenderChannel,
        ClusterReceiverChannel,
        AmqpChannel,
        MqttChannel,
    ];
    pub const AUTHENTICATIONS: &[Self] = &[SystemPasswords, LdapPasswords, LdapRevocations, OcspRevocations];

    /// The other types whose objects cannot have the name of one of this type.
    pub fn rivals(self) -> impl Iterator<Item = Self> {
        let families = [Self::QUEUES, Self::CHANNELS, Self::AUTHENTICATIONS].into_iter();
        families.filter(move |family| family.contains(&self)).flatten().copied().filter(move |kind| *kind != self)
    }

    /// Whether DEFINE, ALTER and DELETE apply to it.
    pub fn is_definable(self) -> bool {
        self.template().is_some() || self == MqttChannel
    }

    /// The default object, from which DEFINE copies what it does not state.
    pub fn template(self) -> Option<&'static str> {
        Some(match self {
            LocalQueue => super::DEFAULT_LOCAL_QUEUE,
            AliasQueue => "SYSTEM.DEFAULT.ALIAS.QUEUE",
            ModelQueue => super::DEFAULT_MODEL_QUEUE,
            RemoteQueue => "SYSTEM.DEFAULT.REMOTE.QUEUE",
            Process => "SYSTEM.DEFAULT.PROCESS",
            Namelist => "SYSTEM.DEFAULT.NAMELIST",
            Listener => "SYSTEM.DEFAULT.LISTENER.TCP",
            Service => "SYSTEM.DEFAULT.SERVICE",
            SenderChannel => "SYSTEM.DEF.SENDER",
            ServerChannel => "SYSTEM.DEF.SERVER",
            ReceiverChannel => "SYSTEM.DEF.RECEIVER",
            RequesterChannel => "SYSTEM.DEF.REQUESTER",
            ServerConnectionChannel => "SYSTEM.DEF.SVRCONN",
            ClusterSenderChannel => "SYSTEM.DEF.CLUSSDR",
            ClusterReceiverChannel => "SYSTEM.DEF.CLUSRCVR",
            AmqpChannel => "SYSTEM.DEF.AMQP",
            ClientConnectionChannel => "SYSTEM.DEF.CLNTCONN",
            Topic => "SYSTEM.DEFAULT.TOPIC",
            Subscription => "SYSTEM.DEFAULT.SUB",
            SystemPasswords => "SYSTEM.DEFAULT.AUTHINFO.IDPWOS",
            LdapPasswords => "SYSTEM.DEFAULT.AUTHINFO.IDPWLDAP",
            LdapRevocations => "SYSTEM.DEFAULT.AUTHINFO.CRLLDAP",
            OcspRevocations => "SYSTEM.DEFAULT.AUTHINFO.OCSP",
            CommunicationInfo => "SYSTEM.DEFAULT.COMMINFO.MULTICAST",
            StorageClass => "DEFAULT",
            _ => return None,
        })
    }

    /// What a message calls it.
    pub fn noun(self) -> &'static str {
        match self {
            QueueManager => "queue manager",
            LocalQueue => "local queue",
            AliasQueue => "alias queue",
            ModelQueue => "model queue",
            RemoteQueue => "remote queue",
            Process => "process",
            Namelist => "namelist",
            Listener => "listener",
            Service => "service",
            SenderChannel => "SDR channel",
            ServerChannel => "SVR channel",
            ReceiverChannel => "RCVR channel",
            RequesterChannel => "RQSTR channel",
            ServerConnectionChannel => "SVRCONN channel",
            ClusterSenderChannel => "CLUSSDR channel",
            ClusterReceiverChannel => "CLUSRCVR channel",
            AmqpChannel => "AMQP channel",
            MqttChannel => "MQTT channel",
            ClientConnectionChannel => "CLNTCONN channel",
            Topic => "topic",
            Subscription => "subscription",
            SystemPasswords => "IDPWOS object",
            LdapPasswords => "IDPWLDAP object",
            LdapRevocations => "CRLLDAP object",
            OcspRevocations => "OCSP object",
            CommunicationInfo => "communication information object",
            StorageClass => "storage class",
            ChannelRule => "channel authentication record",
            AuthorityRecord => "authority record",
            ManagerStatus => "queue manager status",
            QueueStatus => "queue status",
            QueueHandle | ConnectionHandle => "handle",
            QueueStatistics | PastQueueStatistics => "queue statistics",
            Connection => "connection",
            ListenerStatus => "listener status",
            ServiceStatus => "service status",
        }
    }

    /// The OBJTYPE of the authority records that protect it.
    pub fn authority_class(self) -> Option<&'static str> {
        Some(match self {
            _ if Self::QUEUES.contains(&self) => "QUEUE",
            _ if Self::CHANNELS.contains(&self) => "CHANNEL",
            _ if Self::AUTHENTICATIONS.contains(&self) => "AUTHINFO",
            ClientConnectionChannel => "CLNTCONN",
            Process => "PROCESS",
            Namelist => "NAMELIST",
            Listener => "LISTENER",
            Service => "SERVICE",
            Topic => "TOPIC",
            CommunicationInfo => "COMMINFO",
            _ => return None,
        })
    }
}

//! The MQSC command language.

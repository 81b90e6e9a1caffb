//! The view: definitions in sled, for queries.
//!
//! It never holds the only copy of anything, because sled's flush does not survive a power loss and sled gives no space
//! back. It is built afresh from the ledger at each start, after a snapshot, after an error, and once it is mostly dead
//! space.

use std::{
    fs, io,
    ops::Bound,
    path::{Path, PathBuf},
};

use keelmq_model::{
    admin::{Attributes, Key, ObjectType, Query},
    ledger::Catalogue,
};

const CACHE_BYTES: u64 = 2 << 20;

pub struct View {
    path: PathBuf,
    /// `None` when it is stale.
    tree: Option<sled::Db>,
    /// Each build has a directory of its own, as sled may still be closing the last.
    builds: u64,
    writes: usize,
}

fn key(kind: ObjectType, name: &str) -> Vec<u8> {
    [&[kind as u8], name.as_bytes()].concat()
}

fn write(tree: &sled::Db, kind: ObjectType, name: &Key, attributes: Option<&Attributes>) -> io::Result<()> {
    let key = key(kind, name.as_str());
    match attributes {
        Some(attributes) => tree.insert(key, postcard::to_stdvec(attributes).map_err(io::Error::other)?)?,
        None => tree.remove(key)?,
    };
    Ok(())
}

impl View {
    /// It is built at the first query.
    pub fn new(path: &Path) -> Self {
        Self { path: path.into(), tree: None, builds: 0, writes: 0 }
    }

    pub fn invalidate(&mut self) {
        self.tree = None;
    }

    /// Follows a change to the catalogue.
    pub fn update(&mut self, catalogue: &Catalogue, kind: ObjectType, name: &Key) {
        let Some(tree) = &self.tree else { return };
        self.writes += 1;
        let is_mostly_dead = self.writes > 4 * catalogue.count() + 10_000;
        if is_mostly_dead || write(tree, kind, name, catalogue.get(kind, name.as_str())).is_err() {
            self.invalidate();
        }
    }

    /// The stated attributes of the first `limit` objects that match, in name order.
    pub fn find(&mut self, catalogue: &Catalogue, query: &Query, limit: usize) -> io::Result<Vec<(Key, Attributes)>> {
        let tree = match self.tree.take() {
            Some(tree) => tree,
            None => self.build(catalogue)?,
        };
        let first = key(query.kind, query.pattern.start());
        let after = query.after.as_ref().map(|after| key(query.kind, after.as_str())).filter(|after| *after >= first);
        let mut found = Vec::new();
        for pair in tree.range((after.map_or(Bound::Included(first.clone()), Bound::Excluded), Bound::Unbounded)) {
            let (key, value) = pair?;
            let name = Key::from(&*String::from_utf8_lossy(&key[1..]));
            if found.len() == limit || !key.starts_with(&first) || !query.pattern.matches(&name) {
                break;
            }
            found.push((name, postcard::from_bytes(&value).map_err(io::Error::other)?));
        }
        self.tree = Some(tree);
        Ok(found)
    }

    fn build(&mut self, catalogue: &Catalogue) -> io::Result<sled::Db> {
        // Whatever cannot be removed now goes with a later build.
        _ = fs::remove_dir_all(&self.path);
        (self.builds, self.writes) = (self.builds + 1, 0);
        let config = sled::Config::new().path(self.path.join(self.builds.to_string())).create_new(true);
        let tree = config.cache_capacity(CACHE_BYTES).flush_every_ms(None).open()?;
        catalogue.iter().try_for_each(|(kind, name, attributes)| write(&tree, kind, name, Some(attributes)))?;
        Ok(tree)
    }
}

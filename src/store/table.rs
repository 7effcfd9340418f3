//! A web ACL's table: a fixed set of shards, read and written within the bound on instances.

use std::hash::Hasher;
use std::rc::Rc;

use siphasher::sip128::{Hasher128, SipHasher13};

use super::Health;
use super::directory::{Directory, TableOwner};
use super::in_flight::InFlight;
use super::location::{Location, Place, TableId};
use super::occupancy::{Occupancy, Permits};
use super::policy::Policy;
use super::record::Record;
use super::renames::Renames;
use super::shard::Shard;
use super::shared::{MAX_ATTEMPTS, Shared, Unavailable};
use crate::Micros;

pub(super) const HASH_KEY: &str = "ratewall/1/hash-key";

/// A shard that has been read. It can be written back unless another worker writes it first.
pub(crate) struct OpenShard {
    pub(crate) shard: Shard,
    table: TableId,
    number: u32,
    key: String,
    version: Option<u32>,
    units_when_read: u64,
    /// Whether expired or damaged records were dropped on reading, which is worth a write.
    pub(super) has_dropped_records: bool,
}

impl OpenShard {
    pub(super) fn holds(&self, location: Location) -> bool {
        self.number == location.shard_hash % self.table.shards()
    }

    fn growth(&self) -> i64 {
        self.shard.units() as i64 - self.units_when_read as i64
    }
}

/// One root's access to its web ACL's table, and to the tables of that web ACL's earlier configurations.
pub(crate) struct Table {
    pub(super) shared: Rc<dyn Shared>,
    /// Final once [`Table::attach`] has succeeded.
    pub(crate) id: TableId,
    owner: TableOwner,
    directory: Directory,
    pub(super) permits: Permits,
    pub(super) health: Health,
    /// Its key is secret, so that a client can choose neither a shard nor another's fingerprint.
    hasher: Option<SipHasher13>,
    /// Outside a fleet, the proxy draws a key of its own.
    fleet_hash_key: Option<[u8; 16]>,
    /// In a fleet, the hasher that the proxy used before it joined.
    former_hasher: Option<SipHasher13>,
    pub(super) renames: Renames,
}

impl Table {
    pub(super) fn new(shared: Rc<dyn Shared>, owner: TableOwner) -> Self {
        let id = TableId::first_for(owner.max_instances);
        Self {
            shared,
            id,
            owner,
            directory: Directory::default(),
            permits: Permits::new(id, owner.max_instances, Occupancy::default()),
            health: Health::default(),
            hasher: None,
            fleet_hash_key: None,
            former_hasher: None,
            renames: Renames::default(),
        }
    }

    pub(crate) fn owner(&self) -> TableOwner {
        self.owner
    }

    pub(crate) fn use_hash_key(&mut self, key: [u8; 16]) {
        (self.fleet_hash_key, self.hasher) = (Some(key), None);
    }

    /// Agrees with the other workers on the table and the hash key, unless that has been done.
    ///
    /// It is put off until the first use because Envoy tries each configuration in a temporary VM,
    /// whose writes to shared data would stay.
    pub(super) fn attach(&mut self) -> Result<SipHasher13, Unavailable> {
        self.hasher.map_or_else(|| self.attach_first(), Ok)
    }

    #[cold]
    fn attach_first(&mut self) -> Result<SipHasher13, Unavailable> {
        let key = match self.fleet_hash_key {
            Some(key) => {
                let former = self.shared.get(HASH_KEY)?.value.try_into().ok();
                self.former_hasher = former.map(|key| SipHasher13::new_with_key(&key));
                key
            }
            None => self.shared.agreed_random(HASH_KEY)?,
        };
        let occupancy = Occupancy::read(&*self.shared)?;
        self.directory = Directory::register(&*self.shared, self.owner, &occupancy)?;
        self.id = self.directory.table_of(self.owner);
        self.permits = Permits::new(self.id, self.owner.max_instances, occupancy);
        Ok(*self.hasher.insert(SipHasher13::new_with_key(&key)))
    }

    /// Settles this worker's permits, and learns of tables that have come into use.
    pub(super) fn refresh(&mut self) -> Result<(), Unavailable> {
        self.permits.settle(&*self.shared)?;
        let is_listed = |table| self.directory.lists(table);
        if !self.permits.occupancy.occupied().all(is_listed) {
            self.directory = Directory::read(&*self.shared)?;
        }
        Ok(())
    }

    /// The instances in the tables of this web ACL, as of the last refresh.
    pub(super) fn instances(&self) -> u64 {
        let occupancy = &self.permits.occupancy;
        let is_ours =
            |table: &TableId| *table == self.id || self.directory.has_name_of(*table, self.owner);
        let tables = occupancy.occupied().filter(is_ours);
        let counts = tables.map(|table| occupancy.account(table).in_use());
        counts.fold(0, u64::saturating_add)
    }

    /// The other tables that may hold records of this web ACL, as of the last refresh.
    pub(crate) fn former_tables(&self) -> Vec<TableId> {
        let is_former = |table: &TableId| {
            *table != self.id && self.directory.may_hold_records_of(*table, self.owner)
        };
        let occupied = self.permits.occupancy.occupied();
        occupied.filter(is_former).collect()
    }

    /// This table, then the former ones as they are now.
    pub(crate) fn all_tables(&mut self) -> Result<Vec<TableId>, Unavailable> {
        self.attach()?;
        self.permits.occupancy = Occupancy::read(&*self.shared)?;
        Ok([self.id].into_iter().chain(self.former_tables()).collect())
    }

    pub(super) fn hash(&mut self, bytes: &[u8]) -> Result<[u64; 2], Unavailable> {
        Ok(hash(self.attach()?, bytes))
    }

    pub(crate) fn locate(&mut self, policy_id: u64, key: &[u8]) -> Result<Location, Unavailable> {
        Ok(Location::new(policy_id, self.hash(key)?))
    }

    /// Every location that the instance may have: under each of the policy's ids, and under the
    /// hash key from before the proxy joined a fleet.
    pub(super) fn locations(
        &mut self,
        policy: &Policy,
        key: &[u8],
    ) -> Result<Vec<Location>, Unavailable> {
        let hashes = [
            Some(self.hash(key)?),
            self.former_hasher.map(|hasher| hash(hasher, key)),
        ];
        let under = |key_hash| policy.ids().map(move |id| Location::new(id, key_hash));
        Ok(hashes.into_iter().flatten().flat_map(under).collect())
    }

    pub(crate) fn open(
        &mut self,
        table: TableId,
        shard_hash: u32,
        now: Micros,
    ) -> Result<OpenShard, Unavailable> {
        let number = shard_hash % table.shards();
        let key = table.shard_key(number);
        let entry = self.shared.get(&key)?;
        let (mut shard, is_damaged) = Shard::open(entry.value);
        self.health.damaged_shards += u64::from(is_damaged);
        Ok(OpenShard {
            units_when_read: shard.units(),
            has_dropped_records: shard.drop_expired(now) || is_damaged,
            shard,
            table,
            number,
            key,
            version: entry.version,
        })
    }

    pub(super) fn read(&mut self, shard: &Shard, fingerprint: u64) -> Option<Record> {
        let record = Record::decode(shard.find(fingerprint)?.bytes);
        self.health.damaged_shards += u64::from(record.is_none());
        record
    }

    /// Whether [`Table::read_elsewhere`] could find a record that is not at `location` in this shard.
    #[inline(never)]
    pub(super) fn may_have_record_elsewhere(
        &self,
        policy: &Policy,
        location: Location,
        shard: &Shard,
    ) -> bool {
        // The shard depends on the key alone, so a record under a former id is in this one.
        let is_under = |mask: &u64| shard.find(location.fingerprint ^ mask).is_some();
        !self.former_tables().is_empty()
            || self.former_hasher.is_some()
            || policy.former_id_masks().iter().any(is_under)
    }

    /// An instance's record, with its place if an earlier configuration left it somewhere else.
    pub(super) fn find(
        &mut self,
        (policy, key, location): (&Policy, &[u8], Location),
        shard: &Shard,
        now: Micros,
    ) -> Result<(Option<Place>, Record), Unavailable> {
        if let Some(record) = self.read(shard, location.fingerprint) {
            return Ok((None, record));
        }
        if !self.may_have_record_elsewhere(policy, location, shard) {
            return Ok((None, Record::default()));
        }
        let (place, record) = self.read_elsewhere(policy, key, now)?.unzip();
        Ok((place, record.unwrap_or_default()))
    }

    /// Finds a record that an earlier configuration left in another table, or under another id or hash key.
    #[inline(never)]
    fn read_elsewhere(
        &mut self,
        policy: &Policy,
        key: &[u8],
        now: Micros,
    ) -> Result<Option<(Place, Record)>, Unavailable> {
        let (mut tables, ids) = (self.former_tables(), policy.ids().count());
        for (index, location) in self.locations(policy, key)?.into_iter().enumerate() {
            let has_former_hash_key = index >= ids;
            // The caller has looked at the first location in this table.
            tables.extend((index == 1).then_some(self.id));
            for &table in &tables {
                let open = self.open(table, location.shard_hash, now)?;
                if let Some(mut record) = self.read(&open.shard, location.fingerprint) {
                    // The hashes of distinct values cannot be compared with those under the new key.
                    if has_former_hash_key {
                        record.tally.forget_values();
                    }
                    // The earlier configuration's requests cannot follow the record to another
                    // location, so they could never give their places back.
                    if index > 0 {
                        record.in_flight = InFlight::default();
                    }
                    return Ok(Some((Place { table, location }, record)));
                }
            }
        }
        Ok(None)
    }

    /// Writes a shard back, after evicting as many records as the bound requires, but none whose
    /// fingerprint `is_protected`. False if another worker wrote the shard first.
    pub(super) fn commit(
        &mut self,
        mut open: OpenShard,
        is_protected: impl Fn(u64) -> bool,
    ) -> Result<bool, Unavailable> {
        let is_ours = open.table == self.id;
        let mut evictions = 0;
        if let (true, Ok(growth @ 1..)) = (is_ours, u64::try_from(open.growth())) {
            // A table that is over its bound shrinks by as much as it would have grown.
            let lacking = match self.permits.excess() {
                0 => self.permits.reserve(&*self.shared, growth)?,
                excess => growth + excess.min(growth),
            };
            evictions = open.shard.evict(lacking, self.shard_share(), is_protected);
        }
        let bytes = open.shard.as_bytes();
        if !self.shared.swap(&open.key, bytes, open.version)? {
            return Ok(false);
        }
        self.health.evictions += evictions;
        let growth = open.growth();
        if is_ours {
            self.permits.spend(growth);
        } else if growth != 0 {
            Occupancy::change(&*self.shared, open.table, |account| account.add(growth))?;
        }
        Ok(true)
    }

    /// How many instances each shard holds on average when the table is full. A shard has no bound
    /// of its own, because one key has a record in it for each rule that counts by that key.
    fn shard_share(&self) -> u64 {
        self.owner.max_instances / u64::from(self.id.shards())
    }

    /// Removes a shard's expired records, and if the table is over its bound, the lightest ones
    /// beyond the shard's share. Returns how many instances the shard then counts as.
    pub(super) fn tidy(
        &mut self,
        table: TableId,
        number: u32,
        now: Micros,
    ) -> Result<u64, Unavailable> {
        let excess = if table == self.id {
            self.permits.excess()
        } else {
            0
        };
        let (share, mut evictions) = (self.shard_share(), 0);
        let renames = self.renames.clone();
        let units = self.edit(table, number, now, |shard| {
            let surplus = shard.units().saturating_sub(share);
            evictions = shard.evict(excess.min(surplus), share, |_| false);
            renames.apply_to(shard) || evictions > 0
        })?;
        self.health.evictions += evictions;
        Ok(units)
    }

    /// Reads a shard, lets `change` edit it, and writes it back if `change` returns true. Starts
    /// again if another worker wrote first. Returns how many instances the shard then counts as.
    pub(crate) fn edit(
        &mut self,
        table: TableId,
        shard_hash: u32,
        now: Micros,
        mut change: impl FnMut(&mut Shard) -> bool,
    ) -> Result<u64, Unavailable> {
        for _ in 0..MAX_ATTEMPTS {
            let mut open = self.open(table, shard_hash, now)?;
            let is_changed = change(&mut open.shard) || open.has_dropped_records;
            let units = open.shard.units();
            if !is_changed {
                return Ok(units);
            }
            // A first count is the lightest record, and would otherwise evict itself from a full table.
            let written = open.shard.records().last().map(|last| last.fingerprint);
            if self.commit(open, |fingerprint| Some(fingerprint) == written)? {
                return Ok(units);
            }
        }
        self.health.contention += 1;
        Err(Unavailable)
    }
}

fn hash(mut hasher: SipHasher13, bytes: &[u8]) -> [u64; 2] {
    hasher.write(bytes);
    hasher.finish128().as_u64().into()
}

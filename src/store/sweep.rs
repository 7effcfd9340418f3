//! Visits every shard in turn. That removes expired records from shards that no request reads, brings
//! a table that is over its bound back within it, and corrects the table's count of permits.

use super::location::TableId;
use super::occupancy::{Account, Occupancy};
use super::shared::Unavailable;
use super::table::Table;
use crate::Micros;

/// At this rate, a pass over a table of the default size takes 26 seconds.
const SHARDS_PER_TICK: u32 = 64;

/// One pass over one table.
pub(super) struct Sweep {
    table_id: TableId,
    next_shard: u32,
    units: u64,
    account_at_start: Account,
}

impl Sweep {
    /// Does one tick's work, and returns the pass to go on with.
    #[inline(never)]
    pub(super) fn step(
        current: Option<Self>,
        table: &mut Table,
        now: Micros,
    ) -> Result<Option<Self>, Unavailable> {
        let Some(mut sweep) = current.or_else(|| Self::after(None, &table.permits.occupancy))
        else {
            return Ok(None);
        };
        let end = sweep
            .table_id
            .shards()
            .min(sweep.next_shard + SHARDS_PER_TICK);
        for number in sweep.next_shard..end {
            sweep.units += table.tidy(sweep.table_id, number, now)?;
        }
        sweep.next_shard = end;
        if end < sweep.table_id.shards() {
            return Ok(Some(sweep));
        }
        table.permits.settle(&*table.shared)?;
        let occupancy = Occupancy::change(&*table.shared, sweep.table_id, |account| {
            sweep.correct(account)
        })?;
        let next = Self::after(Some(sweep.table_id), &occupancy);
        table.permits.occupancy = occupancy;
        Ok(next)
    }

    /// A new pass over the next table that holds records.
    fn after(previous: Option<TableId>, occupancy: &Occupancy) -> Option<Self> {
        let later = occupancy
            .occupied()
            .filter(|table_id| Some(*table_id) > previous);
        let table_id = later.min().or_else(|| occupancy.occupied().min())?;
        Some(Self {
            table_id,
            next_shard: 0,
            units: 0,
            account_at_start: occupancy.account(table_id),
        })
    }

    /// Corrects the account for permits that were lost with a dead worker or a damaged shard. The
    /// true number of records differs from what this pass saw by no more than the permits that were
    /// taken or returned while it ran.
    fn correct(&self, account: &mut Account) {
        let taken = account.taken.saturating_sub(self.account_at_start.taken);
        let returned = account
            .returned
            .saturating_sub(self.account_at_start.returned);
        let in_use = account.in_use();
        let plausible = in_use
            .min(self.units.saturating_add(taken))
            .max(self.units.saturating_sub(returned));
        if plausible != in_use {
            account.returned = account.returned.min(account.taken);
            account.add(plausible.wrapping_sub(in_use) as i64);
        }
    }
}

//! A table in memory that says which blocks may hold a key.
//!
//! IDs are random, so as sled keys each would cost the rewrite of a random page. Blocks under rising
//! numbers are only appended, and this table, at 8 bytes a key, saves reading them.

use hashbrown::HashTable;

use crate::event::Key;

/// With this many tables, growing one is never a long pause.
const TABLES: usize = 256;
/// Only the newest blocks of one key are found, which bounds the work of a lookup.
const MAX_BLOCKS_PER_KEY: usize = 32;

/// Four bytes of a key. A fifth chooses the table.
#[derive(Clone, Copy, PartialEq)]
struct Tag(u32);

impl Tag {
    fn hash(self) -> u64 {
        // The table needs all 64 bits to vary. This is Fibonacci hashing.
        u64::from(self.0).wrapping_mul(0x9E37_79B9_7F4A_7C15)
    }
}

#[derive(Clone, Copy, PartialEq)]
struct Slot {
    tag: Tag,
    block: u32,
}

fn table_and_tag(key: Key) -> (usize, Tag) {
    let [table, a, b, c, d, ..] = key.0;
    (table.into(), Tag(u32::from_le_bytes([a, b, c, d])))
}

pub struct Locator(Vec<HashTable<Slot>>);

impl Default for Locator {
    fn default() -> Self {
        Self(vec![HashTable::new(); TABLES])
    }
}

impl Locator {
    pub fn size(&self) -> usize {
        self.0.iter().map(HashTable::len).sum()
    }

    pub fn blocks_of(&self, key: Key) -> impl Iterator<Item = u32> {
        let (table, tag) = table_and_tag(key);
        let table = self.0.get(table).into_iter();
        table
            .flat_map(move |table| table.iter_hash(tag.hash()))
            .filter(move |slot| slot.tag == tag)
            .map(|slot| slot.block)
    }

    /// Blocks must be added in the order of their numbers, which wrap around.
    pub fn add(&mut self, key: Key, block: u32) {
        let mut count = 0;
        let mut oldest = block;
        for known in self.blocks_of(key) {
            if known == block {
                return;
            }
            count += 1;
            if block.wrapping_sub(known) > block.wrapping_sub(oldest) {
                oldest = known;
            }
        }
        if count >= MAX_BLOCKS_PER_KEY {
            self.remove(key, oldest);
        }
        let (table, tag) = table_and_tag(key);
        if let Some(table) = self.0.get_mut(table) {
            table.insert_unique(tag.hash(), Slot { tag, block }, |slot| slot.tag.hash());
        }
    }

    pub fn remove(&mut self, key: Key, block: u32) {
        let (table, tag) = table_and_tag(key);
        if let Some(table) = self.0.get_mut(table)
            && let Ok(found) = table.find_entry(tag.hash(), |slot| *slot == Slot { tag, block })
        {
            found.remove();
        }
    }

    /// Gives back the memory of tables that are mostly empty.
    pub fn shrink(&mut self) {
        for table in &mut self.0 {
            if table.len() < table.capacity() / 4 {
                table.shrink_to_fit(|slot| slot.tag.hash());
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_that_keeps_coming_is_found_in_its_newest_blocks_even_as_numbers_wrap() {
        let key = Key::new("shop", b"1", "");
        let numbers: Vec<u32> = (0..40)
            .map(|step| (u32::MAX - 20).wrapping_add(step))
            .collect();
        let mut locator = Locator::default();
        for &block in &numbers {
            locator.add(key, block);
            locator.add(key, block);
        }
        let mut found: Vec<u32> = locator.blocks_of(key).collect();
        found.sort_by_key(|block| block.wrapping_sub(numbers[0]));
        assert_eq!(found, numbers[40 - MAX_BLOCKS_PER_KEY..]);
    }
}

//! Keeps a cache from growing by entries that nobody needs any more.

use std::collections::HashMap;
use std::hash::Hash;

/// A smaller map is not worth the trouble.
const MIN_ENTRIES: usize = 64;

/// Call it before an insert. It looks at the entries only when the map is full, and then leaves as
/// much room as is in use, so an insert costs the same on average however large the map is.
pub fn sweep<K: Eq + Hash, V>(map: &mut HashMap<K, V>, is_needed: impl Fn(&V) -> bool) {
    if map.len() >= map.capacity().max(MIN_ENTRIES) {
        map.retain(|_, value| is_needed(value));
        map.reserve(map.len());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_needed_stays_and_the_rest_does_not_pile_up() {
        let mut map = HashMap::new();
        for number in 0..100_000 {
            sweep(&mut map, |kept| kept % 1000 == 0);
            map.insert(number, number);
        }
        assert!((0..100).all(|thousand| map.contains_key(&(thousand * 1000))));
        assert!(map.len() < 1000, "{}", map.len());
    }
}

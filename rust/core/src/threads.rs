//! Shares a batch out among threads.
//!
//! Threads live for one call, so there is no pool for `fork` to break or for callers to share.

use std::sync::Mutex;
use std::thread;

/// Items times buses in a piece of work for one thread: about a millisecond.
const PIECE_SIZE: usize = 16_000;
const NODAL_PIECE_SIZE: usize = 500;
/// A new thread can take a millisecond or two to reach a core, so it needs this many pieces to pay.
const LEAST_PIECES_PER_THREAD: usize = 4;
/// Lanes idle while the last items of a piece finish, so a piece fills them several times.
const LEAST_ITEMS_PER_PIECE: usize = 64;

/// Runs `work` on pieces of `results`, each with the number of its first item, and sums what it
/// returns. Each item costs about one solution of `bus_count` buses.
pub(crate) fn spread<T: Send>(
    bus_count: usize,
    threads: usize,
    results: &mut [T],
    work: impl Fn(usize, &mut [T]) -> usize + Sync,
) -> usize {
    in_pieces((PIECE_SIZE / bus_count).max(LEAST_ITEMS_PER_PIECE), threads, results, work)
}

/// The same for items that are solved node by node, without lanes.
pub(crate) fn spread_singly<T: Send>(
    node_count: usize,
    threads: usize,
    results: &mut [T],
    work: impl Fn(usize, &mut [T]) + Sync,
) {
    in_pieces((NODAL_PIECE_SIZE / node_count.max(1)).max(1), threads, results, |first, results| {
        work(first, results);
        0
    });
}

fn in_pieces<T: Send>(
    least: usize,
    threads: usize,
    results: &mut [T],
    work: impl Fn(usize, &mut [T]) -> usize + Sync,
) -> usize {
    let threads = threads.min(results.len() / (LEAST_PIECES_PER_THREAD * least));
    if threads <= 1 {
        return work(0, results);
    }
    // Several pieces a thread, so that one that is held up does not hold up the call.
    let piece = (results.len() / (32 * threads)).max(least);
    let pieces = Mutex::new(results.chunks_mut(piece).enumerate());
    let take_pieces = || {
        let mut total = 0;
        while let Some((number, results)) = pieces.lock().ok().and_then(|mut p| p.next()) {
            total += work(number * piece, results);
        }
        total
    };
    thread::scope(|scope| {
        // If the system refuses a thread, the others take its share.
        let helpers: Vec<_> = (1..threads)
            .filter_map(|_| thread::Builder::new().spawn_scoped(scope, take_pieces).ok())
            .collect();
        let own = take_pieces();
        let joined = helpers.into_iter().map(|helper| helper.join());
        own + joined.map(|r| r.unwrap_or_else(|p| std::panic::resume_unwind(p))).sum::<usize>()
    })
}

//! Places ordinary heap memory on a NUMA node.

use std::ffi::{c_int, c_ulong};

/// Runs `build`, with the pages that it first touches taken from `node` while that has any.
/// Where the kernel has no NUMA, or the operator has set a policy, it only runs `build`.
pub fn preferring_node<T>(node: Option<u32>, build: impl FnOnce() -> T) -> T {
    let nodes = node.and_then(|node| c_ulong::checked_shl(1, node));
    let Some(nodes) = nodes.filter(|_| policy() == Some(libc::MPOL_DEFAULT)) else {
        return build();
    };
    set_policy(libc::MPOL_PREFERRED, nodes);
    let built = build();
    set_policy(libc::MPOL_DEFAULT, 0);
    built
}

fn policy() -> Option<c_int> {
    let mut mode: c_int = 0;
    // SAFETY: the kernel writes one int, and no node mask is asked for.
    let status = unsafe {
        libc::syscall(
            libc::SYS_get_mempolicy,
            &raw mut mode,
            0usize,
            0usize,
            0usize,
            0usize,
        )
    };
    (status == 0).then_some(mode)
}

fn set_policy(mode: c_int, nodes: c_ulong) {
    let bits = c_ulong::from(c_ulong::BITS) + 1;
    // SAFETY: the kernel reads one bit fewer than it is told, which is the whole of `nodes`.
    unsafe { libc::syscall(libc::SYS_set_mempolicy, mode, &raw const nodes, bits) };
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_preference_ends_with_the_call() {
        let before = policy();
        let during = preferring_node(Some(0), policy);
        if before == Some(libc::MPOL_DEFAULT) {
            assert_eq!(during, Some(libc::MPOL_PREFERRED));
        }
        assert_eq!(policy(), before);
    }
}

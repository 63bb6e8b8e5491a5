//! What `/healthz` is told of late packets.

use std::sync::atomic::Ordering::Relaxed;

use shiftplane_sched::Rate;

use super::rig::{Rig, mbit, millis, put};

#[test]
fn overload_is_told_until_ten_seconds_after_it_ends_and_a_stall_is_not() {
    for is_overloaded in [false, true] {
        let mut rig = Rig::new("rate: 10Mbit");
        rig.make(put("bulk", "rate: 9Mbit, match: {dst_port: 1}"))
            .unwrap();
        rig.world().offer(1, mbit(20));
        rig.run(millis(50));
        rig.world().ports[0].egress.set_overloaded(is_overloaded);
        rig.world().now += millis(100);
        rig.world().offer(1, Rate::ZERO);
        rig.run(millis(600));
        let (port, flow) = (rig.port().stats.unwrap(), rig.flow("bulk").stats.unwrap());
        assert_eq!(port.late_overloaded, flow.late_overloaded);
        assert_eq!(
            (flow.late_overloaded > 0, flow.late_stalled > 0),
            (is_overloaded, !is_overloaded)
        );

        rig.world().ports[0].streams.0.clear();
        let is_told = |rig: &Rig| rig.engine.overload.is_overloaded.load(Relaxed);
        rig.run(millis(9_000));
        assert_eq!(is_told(&rig), is_overloaded);
        rig.run(millis(1_500));
        assert!(!is_told(&rig));
    }
}

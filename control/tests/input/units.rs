//! Quantities read exactly, or not at all.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use shiftplane_control::units::{RateSpec, Span, parse_rate, parse_size, parse_time};
use shiftplane_sched::{Nanos, Rate};

#[test]
fn rates_are_decimal_bits_unless_they_say_bytes() {
    #[rustfmt::skip]
    let cases = [
        ("64kbit", 64_000), ("2.5Gbit", 2_500_000_000), ("100 Mbit/s", 100_000_000),
        ("10Mbps", 10_000_000), ("10M", 10_000_000), ("250000000.0", 250_000_000),
        ("1e9", 1_000_000_000), ("1MB/s", 8_000_000), ("1,5 MBIT", 1_500_000),
        ("0.000001Gbit", 1_000), ("799.999999999Gbit", 799_999_999_999), ("1Kibit", 1_024),
    ];
    for (text, bits) in cases {
        assert_eq!(parse_rate(text), Ok(Rate(bits)), "{text}");
    }
}

#[test]
fn sizes_and_times_take_their_units() {
    let sizes = ["3000", "64KiB", "1.5MB"].map(|text| parse_size(text).unwrap().0);
    assert_eq!(sizes, [3_000, 65_536, 1_500_000]);
    let times = ["250us", "250 µs", "20ms", "1.5s", "0"].map(|text| parse_time(text).unwrap().0);
    assert_eq!(times, [250_000, 250_000, 20_000_000, 1_500_000_000, 0]);
}

#[test]
fn what_could_mean_two_things_is_refused() {
    for text in ["10mbps", "10MBPS", "1,500kbit", "1.000.000"] {
        assert!(
            parse_rate(text)
                .unwrap_err()
                .to_string()
                .contains("ambiguous"),
            "{text}"
        );
    }
    assert!(parse_size("64kb").is_err() && parse_time("20").is_err() && parse_rate("0.5").is_err());
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(3),
        failure_persistence: None,
        ..ProptestConfig::with_cases(2_000)
    })]

    #[test]
    fn what_is_printed_reads_back_the_same(digits in 0..80_000u64, zeros in 0..8u32) {
        let value = digits * 10u64.pow(zeros);
        for rate in [RateSpec::Fixed(Rate(value)), RateSpec::Share((value % 1_000_000_001) as u32)] {
            prop_assert_eq!(rate.to_string().parse(), Ok(rate));
        }
        prop_assert_eq!(Span(Nanos(value)).to_string().parse(), Ok(Span(Nanos(value))));
    }
}

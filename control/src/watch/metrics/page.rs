//! Gathers samples into families, and writes them in Prometheus's text format.

use indexmap::IndexMap;
use prometheus::TextEncoder;
use prometheus::proto::{
    Bucket, Counter, Gauge, Histogram, LabelPair, Metric, MetricFamily, MetricType,
};
use shiftplane_sched::Nanos;
use shiftplane_switch::Delays;

/// The upper bounds of a delay histogram's buckets, in microseconds.
const BUCKETS: [u64; 19] = [
    5, 10, 25, 50, 100, 250, 500, 1_000, 2_500, 5_000, 10_000, 25_000, 50_000, 100_000, 250_000,
    500_000, 1_000_000, 2_500_000, 10_000_000,
];

/// A name that follows `shiftplane_`, and its help.
pub(super) type Family = (&'static str, &'static str);
pub(super) type Labels<'a> = &'a [(&'static str, &'a str)];

#[derive(Default)]
pub(super) struct Page(IndexMap<&'static str, MetricFamily>);

impl Page {
    /// A name that ends in `_total` is a counter's, and any other a gauge's.
    pub fn add(&mut self, family: Family, labels: Labels, value: f64) {
        if family.0.ends_with("_total") {
            let mut counter = Counter::default();
            counter.set_value(value);
            (self.sample(family, MetricType::COUNTER, labels)).set_counter(counter);
        } else {
            let mut gauge = Gauge::default();
            gauge.set_value(value);
            (self.sample(family, MetricType::GAUGE, labels)).set_gauge(gauge);
        }
    }

    pub fn add_histogram(&mut self, family: Family, labels: Labels, delays: &Delays) {
        let bucket = |micros: u64| {
            let mut bucket = Bucket::default();
            bucket.set_upper_bound(seconds(micros * 1_000));
            bucket.set_cumulative_count(delays.count_up_to(Nanos(micros * 1_000)));
            bucket
        };
        let mut histogram = Histogram::default();
        histogram.set_bucket(BUCKETS.map(bucket).into());
        histogram.set_sample_count(delays.count());
        histogram.set_sample_sum(seconds(delays.sum().0));
        (self.sample(family, MetricType::HISTOGRAM, labels)).set_histogram(histogram);
    }

    pub fn into_text(self) -> String {
        let text = TextEncoder.encode_to_string(&Vec::from_iter(self.0.into_values()));
        text.expect("every family has a name and a sample")
    }

    fn sample(&mut self, (name, help): Family, kind: MetricType, labels: Labels) -> &mut Metric {
        let family = self.0.entry(name).or_insert_with(|| {
            let mut family = MetricFamily::default();
            family.set_name(format!("shiftplane_{name}"));
            family.set_help(help.into());
            family.set_field_type(kind);
            family
        });
        let pair = |&(name, value): &(&str, &str)| {
            let mut pair = LabelPair::default();
            pair.set_name(name.into());
            pair.set_value(value.into());
            pair
        };
        let samples = family.mut_metric();
        samples.push(Metric::from_label(labels.iter().map(pair).collect()));
        samples.last_mut().expect("one was just added")
    }
}

pub(super) fn seconds(nanoseconds: u64) -> f64 {
    nanoseconds as f64 / 1e9
}

/// Prometheus has no bits.
pub(super) fn bytes(bits: u64) -> f64 {
    bits as f64 / 8.0
}

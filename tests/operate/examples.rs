//! Every example in configs/ runs, with null devices in place of the interfaces and NICs it names.

use std::fs;
use std::path::Path;

use nix::sys::signal::Signal;

use crate::site::Site;

/// Replaces each device, and leaves all else as it is.
fn on_null_devices(config: &str) -> String {
    let mut pieces = config.split("device: ");
    let mut text = pieces.next().unwrap().to_owned();
    for (number, piece) in pieces.enumerate() {
        let end = match piece.strip_prefix('"') {
            Some(quoted) => quoted.find('"').unwrap() + 2,
            None => piece.find('\n').unwrap(),
        };
        text += &format!("device: 'net_null{number},no-rx=1'{}", &piece[end..]);
    }
    text.replace("rate: auto\n    peer", "rate: 10Gbit\n    peer")
}

#[test]
fn every_example_runs() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("configs");
    let files = fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let configs =
        Vec::from_iter(files.filter(|path| path.extension().is_some_and(|kind| kind == "yaml")));
    assert!(configs.len() >= 4);
    for path in configs {
        let config = fs::read_to_string(&path).unwrap();
        let mut site = Site::new(&config);
        let checked = site.json("check config.yaml --link-speed 10Gbit");
        let flows = checked["flows"].as_array().unwrap().len();

        let config = if config.contains("net_null") {
            config
        } else {
            on_null_devices(&config)
        };
        let with_socket = match config.split_once("control:\n") {
            Some((before, after)) => format!("{before}control:\n  socket: rpc.sock\n{after}"),
            None => config + "control: {socket: rpc.sock}\n",
        };
        site.write("config.yaml", with_socket);
        site.start();
        assert_eq!(site.flows().len(), flows, "{}", path.display());
        if let Ok(list) = fs::read(path.with_extension("csv")) {
            site.write("flows.csv", list);
            assert_eq!(site.json("flow import flows.csv")["added"], 3);
        }
        assert!(site.stop(Signal::SIGTERM).success(), "{}", site.read("log"));
    }
}

//! The dashboard: one page that needs nothing but the RPC.

const PAGE: &str = include_str!("page.html");
const STYLE: &str = include_str!("page.css");
/// These share one scope, in this order.
const SCRIPTS: [&str; 7] = [
    include_str!("text.js"),
    include_str!("rpc.js"),
    include_str!("plot.js"),
    include_str!("ports.js"),
    include_str!("flows.js"),
    include_str!("admit.js"),
    include_str!("main.js"),
];

/// The page, and a Content-Security-Policy that lets it run only its own script, and reach only
/// the switch.
pub(crate) fn page() -> Result<(String, String), getrandom::Error> {
    let nonce = format!("{:016x}{:016x}", getrandom::u64()?, getrandom::u64()?);
    let policy = format!(
        "default-src 'none'; script-src 'nonce-{nonce}'; style-src 'nonce-{nonce}'; \
         connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'"
    );
    let script = SCRIPTS.concat();
    let assets = format!(
        "<style nonce=\"{nonce}\">{STYLE}</style>\n\
         <script type=\"module\" nonce=\"{nonce}\">{script}</script>\n</head>"
    );
    Ok((PAGE.replacen("</head>", &assets, 1), policy))
}

//! `top` on a terminal: its keys and its refreshes.

use std::io;
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::Duration;

use ratatui::DefaultTerminal;
use ratatui::crossterm::event::{self, KeyCode, KeyEvent, KeyModifiers};
use shiftplane_control::Refusal;
use shiftplane_control::rpc::Client;
use shiftplane_control::watch::{Order, Top, TopQuery};

use super::{PERIOD, screen};

/// What is on the screen.
pub struct View {
    pub query: TopQuery,
    pub top: Top,
    /// Why `top` is not current.
    pub failure: Option<Refusal>,
    pub is_typing: bool,
}

enum Event {
    Terminal(io::Result<event::Event>),
    Answer(Result<Top, Refusal>),
    Signal,
}

pub fn watch(mut client: Client, query: TopQuery) -> anyhow::Result<()> {
    client.timeout = Duration::from_secs(10);
    // A switch that is not there is told of before the screen is taken over.
    let view = View {
        top: client.top(&query)?,
        query,
        failure: None,
        is_typing: false,
    };
    let (events, inbox) = mpsc::channel();
    let (queries, asked) = mpsc::channel();
    let (signals, answers) = (events.clone(), events.clone());
    ctrlc::set_handler(move || _ = signals.send(Event::Signal))?;
    std::thread::spawn(move || poll(client, &asked, &answers));

    let mut terminal = ratatui::try_init()?;
    std::thread::spawn(move || while events.send(Event::Terminal(event::read())).is_ok() {});
    let outcome = show(&mut terminal, view, &queries, &inbox);
    ratatui::try_restore()?;
    Ok(outcome?)
}

/// Asks each period, and at once when the question changes. Keys never wait for the switch.
fn poll(mut client: Client, asked: &Receiver<TopQuery>, answers: &Sender<Event>) {
    let Ok(mut query) = asked.recv() else { return };
    while answers.send(Event::Answer(client.top(&query))).is_ok() {
        if let Ok(newer) = asked.recv_timeout(PERIOD) {
            query = asked.try_iter().last().unwrap_or(newer);
        }
    }
}

fn show(
    terminal: &mut DefaultTerminal,
    mut view: View,
    queries: &Sender<TopQuery>,
    inbox: &Receiver<Event>,
) -> io::Result<()> {
    let mut asked = None;
    loop {
        let area = terminal.draw(|frame| screen::draw(frame, &view))?.area;
        view.fit(screen::flow_rows(area, view.top.ports.len()));
        if asked.as_ref() != Some(&view.query) {
            let _ = queries.send(asked.insert(view.query.clone()).clone());
        }
        match inbox.recv() {
            Ok(Event::Answer(Ok(top))) => (view.top, view.failure) = (top, None),
            Ok(Event::Answer(Err(failure))) => view.failure = Some(failure),
            Ok(Event::Terminal(event)) => match event?.as_key_press_event() {
                Some(key) if view.is_ended_by(key) => return Ok(()),
                Some(key) if view.is_typing => view.type_in(key.code),
                Some(key) => view.press(key.code),
                None => {}
            },
            Ok(Event::Signal) | Err(_) => return Ok(()),
        }
    }
}

impl View {
    fn fit(&mut self, rows: u32) {
        let rows = rows.min(TopQuery::MOST_ROWS);
        let last_page = (self.top.matched as u32).saturating_sub(rows);
        self.query.offset = self.query.offset.map(|offset| offset.min(last_page));
        self.query.limit = Some(rows);
    }

    fn is_ended_by(&self, key: KeyEvent) -> bool {
        let is_interrupt = key.modifiers == KeyModifiers::CONTROL && key.code.is_char('c');
        is_interrupt || (!self.is_typing && key.code.is_char('q'))
    }

    fn type_in(&mut self, key: KeyCode) {
        let search = self.query.search.get_or_insert_default();
        match key {
            KeyCode::Char(letter) => search.push(letter),
            KeyCode::Backspace => _ = search.pop(),
            KeyCode::Esc => search.clear(),
            _ => {}
        }
        self.is_typing = !matches!(key, KeyCode::Enter | KeyCode::Esc);
        self.query.offset = None;
    }

    fn press(&mut self, key: KeyCode) {
        let query = &mut self.query;
        let (offset, page) = (query.offset.unwrap_or(0), query.limit.unwrap_or(1));
        query.offset = match key {
            KeyCode::Down => Some(offset + 1),
            KeyCode::Up => offset.checked_sub(1),
            KeyCode::PageDown | KeyCode::Char(' ') => Some(offset + page),
            KeyCode::PageUp => offset.checked_sub(page),
            KeyCode::End => Some(self.top.matched as u32),
            KeyCode::Home | KeyCode::Esc | KeyCode::Char('s' | 'p') => None,
            _ => query.offset,
        };
        match key {
            KeyCode::Char('s') => {
                query.sort = after(query.sort, Order::ALL).or(Some(Order::ALL[0]))
            }
            KeyCode::Char('p') => {
                let names = self.top.ports.iter().map(|row| row.port.name.to_string());
                query.port = after(query.port.take(), names);
            }
            KeyCode::Char('/') => self.is_typing = true,
            KeyCode::Esc => query.search = None,
            _ => {}
        }
    }
}

/// The next of `choices`: the first after none, and none after the last.
fn after<T: PartialEq>(current: Option<T>, choices: impl IntoIterator<Item = T>) -> Option<T> {
    let mut choices = choices.into_iter();
    if let Some(current) = current {
        choices.find(|choice| *choice == current);
    }
    choices.next()
}

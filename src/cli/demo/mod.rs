//! `keelmq demo`: three members on this machine, until Ctrl-C.

mod members;

use std::{
    fs::{self, File},
    io,
    path::{Path, PathBuf},
    process::ExitCode,
    time::Duration,
};

use keelmq_client::{Client, Prefetch};
use keelmq_model::{
    Message, Name, Reason, Refusal,
    admin::{Alteration, Attributes, ObjectType, Value},
};
use members::{GROUP, Running, Seat};

use crate::{
    failure::{Failure, print, remark},
    process::Interrupts,
};

const QUEUE: &str = "DEV.QUEUE.1";
/// Carries the greeting when [`QUEUE`] is left from an earlier run, and may hold the user's messages.
const SCRATCH_QUEUE: &str = "DEV.DEMO.GREETING";
const GREETING: &str = "Hello from KeelMQ";
const GREETING_WAIT: Duration = Duration::from_secs(10);

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// Where the members keep their data, settings and logs
    #[arg(long, value_name = "DIR", default_value = "keelmq-demo")]
    data: PathBuf,
    /// Use this port and the five after it [default: 1414 to 1416, and 5672 to 5674 for AMQP]
    #[arg(long, value_name = "PORT", value_parser = clap::value_parser!(u16).range(1..=65530))]
    base_port: Option<u16>,
}

pub async fn run(arguments: Arguments) -> Result<ExitCode, Failure> {
    let mut interrupts = Interrupts::catch()?;
    let program = std::env::current_exe().map_err(|error| Failure(format!("cannot find this program: {error}")))?;
    let directory = std::path::absolute(&arguments.data).map_err(|error| unusable(&arguments.data, error))?;
    let seats = members::seats(&directory, arguments.base_port);
    members::check_ports(&seats)?;
    let _claim = claim(&directory)?;

    let mut running = Vec::new();
    let result = tokio::select! {
        result = host(&program, &directory, &seats, &mut running) => result,
        () = interrupts.next() => Ok(()),
    };
    members::stop_all(running).await;
    result?;
    remark(format_args!("\nThe demo has stopped. Its data stays in {}.", directory.display()));
    Ok(ExitCode::SUCCESS)
}

/// Keeps a second demo from rewriting this one's files.
fn claim(directory: &Path) -> Result<File, Failure> {
    let lock = fs::create_dir_all(directory).and_then(|()| File::create(directory.join("demo.lock")));
    let lock = lock.map_err(|error| unusable(directory, error))?;
    lock.try_lock().map_err(|_| unusable(directory, io::Error::other("another demo is running there")))?;
    Ok(lock)
}

fn unusable(directory: &Path, error: io::Error) -> Failure {
    Failure(format!("cannot run the demo in {}: {error}; choose another place with --data", directory.display()))
}

/// Starts the members, shows them at work, and then watches over them. It returns only if that fails.
async fn host(program: &Path, directory: &Path, seats: &[Seat], running: &mut Vec<Running>) -> Result<(), Failure> {
    for seat in seats {
        running.push(Running::start(program, seat, seats).map_err(|error| unusable(directory, error))?);
    }
    print(format_args!("Starting the group {GROUP}, with its data and logs in {}\n", directory.display()))?;
    let leader = tokio::select! {
        leader = greet(seats) => leader?,
        (seat, _) = members::next_exit(running) => {
            let log = fs::read_to_string(&seat.log).unwrap_or_default();
            let last_words = log.lines().last().unwrap_or("it said nothing");
            let failure = Failure(format!("{} did not start: {last_words}", seat.name));
            return Err(failure.and(format_args!("To start afresh, delete {} or give --data.", directory.display())));
        }
    };
    let program = quoted(program);
    print(tour(&program, running, leader.as_ref().map_or("", Name::as_str)))?;
    loop {
        let (Seat { name, config, .. }, status) = members::next_exit(running).await;
        let how = status.map_or_else(|error| error.to_string(), |status| status.to_string());
        // Whoever read the tour may be gone, and that is no reason to stop the others.
        let _ = print(format_args!(
            "\n{name} has ended ({how}). The group works while two members run. To start it again:\n\n  \
             {program} serve --config {}",
            quoted(&config)
        ));
    }
}

/// Defines the queue and passes a message from one member to another. Returns the leader.
async fn greet(seats: &[Seat]) -> Result<Option<Name>, Failure> {
    let mut clients = Vec::new();
    for seat in seats {
        // A member with much left-over data takes a while to open its port. One that exits is noticed by the caller.
        let client = loop {
            match Client::connect(seat.listen.to_string()).await {
                Err(refusal) if refusal.reason == Reason::HOST_NOT_AVAILABLE => {}
                connected => break connected?,
            }
        };
        client.ready().await?;
        clients.push(client);
    }
    let (sender, receiver) = (&clients[0], &clients[1]);
    let (queue, left_over) = match define(sender, QUEUE, false).await {
        Err(refusal) if refusal.reason == Reason::OBJECT_ALREADY_EXISTS => {
            print(format_args!("{QUEUE} is as an earlier run left it."))?;
            (define(sender, SCRATCH_QUEUE, true).await?, true)
        }
        defined => (defined?, false),
    };
    if !left_over {
        print(format_args!("Defined {QUEUE}, a queue that all three members share."))?;
    }

    sender.put(&queue, Message::text(GREETING)).await.await?;
    print(format_args!("Put through {}: {GREETING}", seats[0].name))?;
    let mut consumer = receiver.consume(&queue, Prefetch { ahead: 0, total: None }).await?;
    while let Some(delivery) = consumer.next_within(GREETING_WAIT).await? {
        if delivery.message.body == GREETING {
            consumer.remove(vec![delivery.key]).await.await?;
            print(format_args!("Got through {}: {}", seats[1].name, String::from_utf8_lossy(&delivery.message.body)))?;
            break;
        }
    }
    drop(consumer);
    // The leader must see the consumer go before it will delete the queue.
    receiver.ready().await?;
    if left_over {
        sender.administer(Alteration::Delete { kind: ObjectType::LocalQueue, name: queue.into(), purge: true }).await?;
    }
    Ok(sender.status().await?.structures.into_iter().find_map(|structure| structure.leader))
}

async fn define(client: &Client, queue: &str, replace: bool) -> Result<Name, Refusal> {
    let name = Name::new(queue).expect("the demo's names are valid");
    let attributes = Attributes::from([("DEFPSIST".into(), Value::Text("YES".into()))]);
    let kind = ObjectType::LocalQueue;
    client.administer(Alteration::Define { kind, name: name.as_str().into(), like: None, replace, attributes }).await?;
    Ok(name)
}

/// The addresses, and commands to try.
fn tour(program: &str, running: &[Running], leader: &str) -> String {
    let mut text = String::from("\n  Member  Native           AMQP 1.0                Process\n");
    for Running { seat: Seat { name, listen, amqp, .. }, pid, .. } in running {
        let role = if name == leader { "  leader" } else { "" };
        text += &format!("  {name:<8}{:<17}{:<24}{pid}{role}\n", listen.to_string(), format!("amqp://{amqp}"));
    }
    let mut members: Vec<_> = running.iter().collect();
    members.sort_by_key(|member| member.seat.name != leader);
    let [first, second, third] = [0, 1, 2].map(|index| members[index].seat.listen);
    text + &format!(
        "\nTry these in another terminal. The message outlives the leader that took it.\n\n  \
         {program} put {QUEUE} 'still here' --server {first}\n  \
         kill -9 {}\n  \
         {program} get {QUEUE} --server {second}\n  \
         {program} status --server {third}\n  \
         echo 'DISPLAY QLOCAL({QUEUE}) CURDEPTH' | {program} mqsc --server {second}\n  \
         {program} bench --duration 5s --server {second}\n\n\
         Ctrl-C stops the demo.",
        members[0].pid
    )
}

/// `path` as one word of a shell command.
fn quoted(path: &Path) -> String {
    let text = path.to_string_lossy();
    match text.chars().all(|c| c.is_ascii_alphanumeric() || "/._-+".contains(c)) {
        true => text.into(),
        false => format!("'{}'", text.replace('\'', r"'\''")),
    }
}

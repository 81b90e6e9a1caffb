//! `keelmq trigger-monitor`.

mod dead_letter;
mod trigger;

use std::{convert::Infallible, path::PathBuf, process::ExitCode, time::Duration};

use keelmq_actors::programs::{self, AllowedPrograms};
use keelmq_client::{Client, Consumer, Prefetch};
use keelmq_model::{
    Message, Name, Reason, Refusal,
    admin::{Attributes, ObjectType, Pattern},
    ledger::Stated,
};
use tokio::{
    task::JoinSet,
    time::{sleep, timeout},
};
use tracing::{info, warn};

use self::trigger::Trigger;
use crate::{config, failure::Failure, logging, process::Interrupts, target::Target};

const RETRY_PAUSE: Duration = Duration::from_secs(1);
/// How long a monitor that is stopping waits for its last removal to be confirmed.
const FAREWELL: Duration = Duration::from_secs(5);

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// The initiation queue
    #[arg(value_name = "INITQ", default_value = "SYSTEM.DEFAULT.INITIATION.QUEUE", value_parser = Name::new)]
    queue: Name,
    /// A TOML file that lists allowed_programs, such as a member's
    #[arg(long, value_name = "FILE", env = config::CONFIG_VARIABLE)]
    config: PathBuf,
    /// The most programs that run at once, up to 1000
    #[arg(long, value_name = "N", default_value_t = 16, value_parser = clap::value_parser!(u16).range(1..=1000))]
    max_programs: u16,
    #[command(flatten)]
    target: Target,
}

struct Monitor {
    client: Client,
    queue: Name,
    allowed: AllowedPrograms,
    /// The members' addresses, for the programs.
    servers: String,
    max_programs: usize,
    /// A task that waits for each program.
    running: JoinSet<()>,
    /// The task of the program that must end before the next message is taken.
    foreground: Option<tokio::task::Id>,
}

pub async fn run(arguments: Arguments) -> Result<ExitCode, Failure> {
    let Arguments { queue, config, max_programs, target } = arguments;
    let mut interrupts = Interrupts::catch()?;
    let (allowed, warnings) = config::allowed_programs(&config)?;
    logging::start()?;
    warnings.iter().for_each(|warning| warn!("{warning}"));
    let servers = target.options()?.addresses.join(",");
    let client = tokio::select! {
        client = target.connect() => client?,
        () = interrupts.next() => return Ok(ExitCode::SUCCESS),
    };
    let (max_programs, running) = (max_programs.into(), JoinSet::new());
    let mut monitor = Monitor { client, queue, allowed, servers, max_programs, running, foreground: None };
    let ending = tokio::select! {
        refusal = monitor.watch() => Err(refusal.into()),
        () = interrupts.next() => Ok(ExitCode::SUCCESS),
    };
    _ = timeout(FAREWELL, monitor.client.close()).await;
    while monitor.running.try_join_next().is_some() {}
    info!("the trigger monitor has stopped; programs left to finish their work: {}", monitor.running.len());
    ending
}

/// Whether the refusal comes of a failover or an outage, and says nothing about the request.
fn is_passing(refusal: &Refusal) -> bool {
    matches!(
        refusal.reason,
        Reason::Q_MGR_NOT_AVAILABLE
            | Reason::Q_MGR_QUIESCING
            | Reason::HOST_NOT_AVAILABLE
            | Reason::CONNECTION_BROKEN
            | Reason::CALL_INTERRUPTED
            | Reason::BACKED_OUT
    )
}

fn cannot_start(detail: String) -> Refusal {
    Refusal::new(Reason::APPL_CANNOT_BE_STARTED, detail)
}

impl Monitor {
    /// Returns only when waiting will not help.
    async fn watch(&mut self) -> Refusal {
        loop {
            let Err(refusal) = self.serve().await;
            if !is_passing(&refusal) {
                return refusal;
            }
            warn!("the trigger monitor is waiting: {refusal}");
            sleep(RETRY_PAUSE).await;
        }
    }

    async fn serve(&mut self) -> Result<Infallible, Refusal> {
        // What it has no room for yet stays on the queue, for other monitors.
        let mut consumer = self.client.consume(&self.queue, Prefetch { ahead: 0, total: None }).await?;
        info!("watching {} for trigger messages", self.queue);
        loop {
            self.make_room().await;
            let Some(delivery) = consumer.next_within(Duration::MAX).await? else { continue };
            // The start comes before the removal: a program copes with an empty queue, but a lost trigger strands one.
            match self.look_up(&consumer, &delivery.message).await?.and_then(|trigger| self.start(&trigger)) {
                Ok(()) => consumer.remove(vec![delivery.key]).await.await?,
                Err(why) => dead_letter::set_aside(&self.client, &consumer, delivery, why).await?,
            }
        }
    }

    async fn make_room(&mut self) {
        while (self.foreground.is_some() || self.running.len() >= self.max_programs)
            && let Some(ended) = self.running.join_next_with_id().await
        {
            let task = ended.map_or_else(|error| error.id(), |(task, ())| task);
            self.foreground.take_if(|foreground| *foreground == task);
        }
    }

    /// The outer refusal is trouble with the manager, and the inner one is what is wrong with the message.
    async fn look_up(&self, consumer: &Consumer, message: &Message) -> Result<Result<Trigger, Refusal>, Refusal> {
        let queue = match trigger::queue_of(message) {
            Ok(queue) => queue,
            Err(why) => return Ok(Err(why)),
        };
        let (initiation, stated) = (consumer.queue(), self.definition(ObjectType::LocalQueue, &queue).await?);
        let Some(stated) = stated.filter(|stated| stated.name("INITQ").as_ref() == Some(initiation)) else {
            return Ok(Err(cannot_start(format!("there is no local queue {queue} with INITQ({initiation})"))));
        };
        let Some(process) = stated.name("PROCESS") else {
            return Ok(Err(cannot_start(format!("{queue} names no PROCESS"))));
        };
        let Some(definition) = self.definition(ObjectType::Process, &process).await? else {
            return Ok(Err(cannot_start(format!("there is no process {process}, which {queue} names"))));
        };
        let manager = self.client.member().map(|member| member.to_string()).unwrap_or_default();
        Ok(Ok(Trigger { manager, queue, data: stated.text("TRIGDATA").into(), process, definition }))
    }

    async fn definition(&self, kind: ObjectType, name: &Name) -> Result<Option<Attributes>, Refusal> {
        Ok(self.client.display(kind, Pattern::Exact(name.into())).await?.pop().map(|shown| shown.attributes))
    }

    fn start(&mut self, trigger: &Trigger) -> Result<(), Refusal> {
        let label = format!("{} for {}", trigger.process, trigger.queue);
        let refused = |refusal: Refusal| cannot_start(format!("{label}: {}", refusal.detail));
        let mut command = trigger.command(&self.allowed).map_err(refused)?;
        command.env("KEELMQ_SERVER", &self.servers);
        let (_, ending) = programs::spawn(label.clone(), command).map_err(refused)?;
        if trigger.has_redirection() {
            warn!("{label}: > has no effect, as no shell is used; the program's output joins the monitor's");
        }
        let task = self.running.spawn(ending);
        self.foreground = (!trigger.is_background()).then(|| task.id());
        Ok(())
    }
}

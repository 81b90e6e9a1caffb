//! Fills an empty queue, and times gets by message id from all over it: `by_id SERVER QUEUE DEPTH`.

use std::{
    collections::VecDeque,
    error::Error,
    time::{Duration, Instant},
};

use keelmq_client::{Client, GetOptions, Message, Name, Selection, id_of};

const GETS: u64 = 500;
/// A prime, so that the gets visit the queue in no useful order and no message twice.
const STRIDE: u64 = 104_729;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let [server, queue, depth] = &std::env::args().skip(1).collect::<Vec<_>>()[..] else {
        return Err("usage: by_id SERVER QUEUE DEPTH".into());
    };
    let (client, queue, depth) = (Client::connect(server.as_str()).await?, Name::new(queue)?, depth.parse::<u64>()?);
    let id = |number: u64| Some(id_of(&number.to_be_bytes()));
    let mut unconfirmed = VecDeque::new();
    for number in 0..depth {
        let mut message = Message::bytes(vec![0; 1024]);
        (message.descriptor.message_id, message.descriptor.persistent) = (id(number), Some(true));
        unconfirmed.push_back(client.put(&queue, message).await);
        while (unconfirmed.len() > 1024 || number + 1 == depth)
            && let Some(oldest) = unconfirmed.pop_front()
        {
            oldest.await?;
        }
    }
    let began = Instant::now();
    for turn in 1..=GETS {
        let selection = Selection { message_id: id(turn * STRIDE % depth), ..Selection::default() };
        let options = GetOptions { selection, ..GetOptions::default() };
        client.get(&queue, options, Duration::ZERO).await?.ok_or("a message was not found")?;
    }
    println!(r#"{{"ok": true, "mean_ms": {:.3}}}"#, began.elapsed().as_secs_f64() * 1000.0 / GETS as f64);
    Ok(())
}

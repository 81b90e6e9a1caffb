"use strict";
// rhea against one member of a group.

const assert = require("node:assert/strict");
const { execFileSync } = require("node:child_process");
const { randomBytes } = require("node:crypto");
const { once } = require("node:events");
const { test } = require("node:test");
const rhea = require("rhea");

const { INTEROP_AMQP: AMQP, INTEROP_OTHER_AMQP: OTHER, INTEROP_KEELMQ, INTEROP_SERVER } = process.env;
const MANUAL = { credit_window: 0, autoaccept: false };

function keelmq(args, input = "") {
  return execFileSync(INTEROP_KEELMQ, [...args, "--server", INTEROP_SERVER], { input, encoding: "utf8", stdio: "pipe" });
}

function define(attributes = "") {
  const name = `RHEA.${randomBytes(12).toString("hex")}`;
  keelmq(["mqsc"], `DEFINE QLOCAL('${name}') ${attributes}`);
  return name;
}

function depth(queue) {
  return Number(/CURDEPTH\((\d+)\)/.exec(keelmq(["mqsc"], `DISPLAY QLOCAL('${queue}') CURDEPTH`))[1]);
}

/** Only an error on its socket makes rhea stop its timers. */
function hangUp(connection) {
  connection.socket.destroy(new Error("hung up"));
}

/** A test that is given a new queue, a connection, and a way to make more connections. */
function scenario(name, body) {
  test(name, { timeout: 60_000 }, async (context) => {
    const connect = async (address = AMQP, options = {}) => {
      const [host, port] = address.split(":");
      const connection = rhea.create_container().connect({ host, port, reconnect: false, ...options });
      connection.on("disconnected", () => {});
      context.after(() => hangUp(connection));
      await once(connection, "connection_open");
      return connection;
    };
    await body({ queue: define(), connection: await connect(), connect });
  });
}

/** The contexts of the next `count` events. */
function collect(emitter, event, count) {
  const contexts = [];
  return new Promise((resolve) => {
    emitter.on(event, function note(context) {
      if (contexts.push(context) === count) {
        emitter.off(event, note);
        resolve(contexts);
      }
    });
  });
}

async function close(link) {
  link.close();
  await once(link, link.is_sender() ? "sender_close" : "receiver_close");
}

/** Sends as fast as credit allows, and gives each message's outcome. */
async function send(connection, queue, messages) {
  const sender = connection.open_sender(queue);
  const settled = collect(sender, "settled", messages.length);
  for (const message of messages) {
    while (!sender.sendable()) await once(sender, "sendable");
    sender.send(message);
  }
  const outcomes = (await settled).map(({ delivery }) => delivery.remote_state);
  await close(sender);
  return outcomes;
}

/** All that is there for a receiver with no credit of its own. */
async function drain(receiver, credit = 1000) {
  const contexts = [];
  const note = (context) => contexts.push(context);
  receiver.on("message", note);
  receiver.drain = true;
  receiver.add_credit(credit);
  await once(receiver, "receiver_drained");
  receiver.off("message", note);
  return contexts;
}

async function takeAll(connection, queue) {
  const receiver = connection.open_receiver({ source: queue, credit_window: 0 });
  const contexts = await drain(receiver);
  await close(receiver);
  return contexts;
}

const numbers = (count) => [...Array(count).keys()];
const durable = (contents) => contents.map((body) => ({ body, durable: true }));
const bodies = (contexts) => contexts.map(({ message }) => message.body);
const counted = (contexts) => contexts.map(({ message }) => [message.body, message.delivery_count]);

function assertRefusal(error, condition, reason, number) {
  assert.equal(error.condition, condition);
  assert.ok(error.description.startsWith(`${reason} (${number}): `), error.description);
  assert.deepEqual(error.info, { "reason-code": number });
}

for (const [name, options] of [
  ["no SASL", {}],
  ["ANONYMOUS", { username: "anyone" }],
  ["PLAIN", { username: "app", password: "any" }],
]) {
  scenario(`a client connects with ${name}`, async ({ queue, connect }) => {
    const connection = await connect(AMQP, options);
    await send(connection, queue, durable(["hello"]));
    assert.deepEqual(bodies(await takeAll(connection, queue)), ["hello"]);
  });
}

scenario("messages keep their order from member to member", async ({ queue, connection, connect }) => {
  const receiver = (await connect(OTHER)).open_receiver(queue);
  const [got] = await Promise.all([collect(receiver, "message", 6000), send(connection, queue, durable(numbers(6000)))]);
  assert.deepEqual(bodies(got), numbers(6000));
  await close(receiver);
  assert.equal(depth(queue), 0);
});

scenario("a message comes back as it was sent, less its footer", async ({ queue, connection, connect }) => {
  const sent = {
    durable: true,
    priority: 2,
    message_id: 42,
    to: "somewhere",
    subject: "größe",
    reply_to: "REPLIES",
    correlation_id: "c-1",
    content_type: "application/json",
    creation_time: new Date(1_700_000_000_000),
    group_id: "group",
    message_annotations: { "x-opt-note": "kept" },
    application_properties: { text: "é", number: -1.5, flag: false },
    body: { list: [1, "two", null], nested: { bytes: Buffer.from([0, 255]) } },
  };
  await send(connection, queue, [{ ...sent, footer: { "x-opt-sum": 1 } }]);
  const [{ message }] = await takeAll(await connect(OTHER), queue);
  assert.deepEqual({ ...message }, { ...sent, first_acquirer: false, delivery_count: 0 });
});

scenario("every kind of body section survives", async ({ queue, connection }) => {
  const { data_section, data_sections, sequence_section } = rhea.message;
  const parts = [Buffer.from("a"), Buffer.from("b")];
  const sent = ["", Buffer.from("value"), data_section(parts[0]), data_sections(parts), sequence_section([1, "b"])];
  await send(connection, queue, durable(sent));
  const encode = (body) => rhea.message.encode({ body });
  assert.deepEqual(bodies(await takeAll(connection, queue)).map(encode), sent.map(encode));
});

scenario("the command line and AMQP read each other's messages", async ({ queue, connection }) => {
  await send(connection, queue, durable(["from rhea"]));
  assert.equal(keelmq(["get", queue]), "from rhea\n");
  keelmq(["put", queue, "to rhea"]);
  const [{ message }] = await takeAll(connection, queue);
  assert.deepEqual([message.body, message.to, message.durable], ["to rhea", queue, true]);
});

scenario("a long message crosses in many frames", async ({ queue, connection, connect }) => {
  const body = randomBytes(3_000_000);
  await send(connection, queue, durable([body, "after"]));
  const [long, after] = bodies(await takeAll(await connect(OTHER, { max_frame_size: 512 }), queue));
  assert.ok(long.equals(body));
  assert.equal(after, "after");
});

scenario("a receiver that closes part way never sees a message cut short", async ({ queue, connection, connect }) => {
  const body = randomBytes(4_000_000);
  await send(connection, queue, durable([body]));
  const narrow = await connect(AMQP, { max_frame_size: 512, session_buffer_size: 10 });
  const receiver = narrow.open_receiver(queue);
  receiver.on("message", () => assert.fail("the message cannot be whole yet"));
  while (receiver.session.incoming.next_transfer_id === 0) await once(narrow.socket, "data");
  await close(receiver);
  const [{ message }] = await takeAll(connection, queue);
  assert.ok(message.body.equals(body));
  assert.equal(message.delivery_count, 0);
});

scenario("credit bounds deliveries and a drain uses it up", async ({ queue, connection }) => {
  const receiver = connection.open_receiver({ source: queue, ...MANUAL });
  assert.deepEqual(await drain(receiver), []);
  await send(connection, queue, durable(numbers(5)));
  assert.deepEqual(bodies(await drain(receiver, 2)), [0, 1]);
  assert.deepEqual(bodies(await drain(receiver, 10)), [2, 3, 4]);
  assert.equal(receiver.credit, 0);
});

for (const [name, settle, again, elsewhere] of [
  ["accepted", (delivery) => delivery.accept(), [], []],
  ["released", (delivery) => delivery.release(), [["m", 0]], []],
  ["failed", (delivery) => delivery.modified({ delivery_failed: true }), [["m", 1]], []],
  ["undeliverable here", (delivery) => delivery.modified({ undeliverable_here: true }), [], [["m", 0]]],
  ["rejected", (delivery) => delivery.reject({ condition: "app:bad" }), [], [["m", 1]]],
]) {
  scenario(`a message goes where it should once it is ${name}`, async ({ queue, connection, connect }) => {
    await send(connection, queue, durable(["m"]));
    const receiver = connection.open_receiver({ source: queue, ...MANUAL });
    settle((await drain(receiver))[0].delivery);
    assert.deepEqual(counted(await drain(receiver)), again);
    assert.deepEqual(counted(await takeAll(await connect(OTHER), queue)), elsewhere);
  });
}

scenario("what a broken connection held is backed out", async ({ queue, connection, connect }) => {
  await send(connection, queue, durable(["held"]));
  await drain(connection.open_receiver({ source: queue, ...MANUAL }));
  const next = collect((await connect(OTHER)).open_receiver(queue), "message", 1);
  hangUp(connection);
  assert.deepEqual(counted(await next), [["held", 1]]);
});

scenario("a presettled receiver that closes early loses nothing", async ({ queue, connection }) => {
  await send(connection, queue, durable(numbers(900)));
  const receiver = connection.open_receiver({ source: queue, snd_settle_mode: 1, credit_window: 50 });
  const got = [];
  receiver.on("message", (context) => got.push(context));
  await collect(receiver, "message", 100);
  await close(receiver);
  assert.ok(got.every(({ delivery }) => delivery.remote_settled));
  assert.deepEqual(bodies([...got, ...(await takeAll(connection, queue))]), numbers(900));
});

scenario("presettled puts are stored by the time the connection is closed", async ({ queue, connection }) => {
  const sender = connection.open_sender({ target: queue, snd_settle_mode: 1 });
  await once(sender, "sendable");
  durable(numbers(500)).forEach((message) => sender.send(message));
  connection.close();
  await once(connection, "connection_close");
  assert.equal(depth(queue), 500);
});

scenario("in mode second a settled accept has taken effect", async ({ queue, connection }) => {
  await send(connection, queue, durable(numbers(20)));
  await collect(connection.open_receiver({ source: queue, rcv_settle_mode: 1 }), "settled", 20);
  assert.equal(depth(queue), 0);
});

scenario("a browser removes nothing", async ({ queue, connection }) => {
  await send(connection, queue, durable(["a", "b"]));
  assert.deepEqual(bodies(await takeAll(connection, { address: queue, distribution_mode: "copy" })), ["a", "b"]);
  assert.equal(depth(queue), 2);
});

scenario("many sessions and links share a connection", async ({ connection }) => {
  const use = async (queue) => {
    const session = connection.create_session();
    session.begin();
    await Promise.all(numbers(10).map((number) => send(session, queue, durable([`${queue} ${number}`]))));
    const got = bodies(await takeAll(session, queue)).sort();
    assert.deepEqual(got, numbers(10).map((number) => `${queue} ${number}`));
    session.close();
    await once(session, "session_close");
  };
  await Promise.all(numbers(8).map(() => use(define())));
});

scenario("a full queue rejects the excess with its reason", async ({ connection }) => {
  const outcomes = await send(connection, define("MAXDEPTH(2)"), durable(numbers(4)));
  assert.deepEqual(
    outcomes.map((outcome) => outcome.constructor.composite_type),
    ["accepted", "accepted", "rejected", "rejected"],
  );
  assertRefusal(outcomes[3].error, "amqp:resource-limit-exceeded", "MQRC_Q_FULL", 2053);
});

scenario("an unknown queue is refused and the connection goes on", async ({ queue, connection }) => {
  const [{ sender }] = await once(connection.open_sender("NO.SUCH.QUEUE"), "sender_error");
  const [{ receiver }] = await once(connection.open_receiver("NO.SUCH.QUEUE"), "receiver_error");
  for (const link of [sender, receiver]) assertRefusal(link.error, "amqp:not-found", "MQRC_UNKNOWN_OBJECT_NAME", 2085);
  assert.deepEqual(await takeAll(connection, queue), []);
});

scenario("what is not supported is refused", async ({ queue, connection }) => {
  for (const source of [
    { address: queue, filter: { binding: rhea.types.wrap_described("a.*", "apache.org:legacy-amqp-topic-binding:string") } },
    { address: queue, capabilities: ["topic"] },
  ]) {
    const [{ receiver }] = await once(connection.open_receiver({ source }), "receiver_error");
    assertRefusal(receiver.error, "amqp:not-implemented", "MQRC_FUNCTION_NOT_SUPPORTED", 2298);
  }
});

scenario("a selector takes only what it matches", async ({ queue, connection }) => {
  await send(connection, queue, numbers(6).map((n) => ({ body: n, application_properties: { n } })));
  const filter = rhea.filter.selector("n BETWEEN 2 AND 3.5");
  assert.deepEqual(bodies(await takeAll(connection, { address: queue, filter })), [2, 3]);
  assert.equal(depth(queue), 4);
});

scenario("a reply reaches a dynamic queue from another member", async ({ queue, connection, connect }) => {
  const responder = await connect(OTHER);
  responder.open_receiver(queue).on("message", ({ message }) => {
    responder.send({ to: message.reply_to, correlation_id: message.message_id, body: message.body + 1 });
  });
  const replies = connection.open_receiver({ source: { dynamic: true } });
  await once(replies, "receiver_open");
  const reply = once(replies, "message");
  await send(connection, queue, [{ message_id: "request", reply_to: replies.source.address, body: 1 }]);
  const [{ message }] = await reply;
  assert.deepEqual([message.correlation_id, message.body], ["request", 2]);
});

scenario("a message that nests too deeply is rejected", async ({ queue, connection }) => {
  const [outcome] = await send(connection, queue, durable([numbers(100).reduce((inner) => [inner], [])]));
  assertRefusal(outcome.error, "amqp:decode-error", "MQRC_MD_ERROR", 2026);
});

scenario("heartbeats keep an idle connection", async ({ queue, connect }) => {
  const connection = await connect(AMQP, { idle_time_out: 1000 });
  await collect(connection.socket, "data", 5);
  assert.deepEqual(await takeAll(connection, queue), []);
});

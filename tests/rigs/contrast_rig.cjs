// A rig that knows only the documented messages. It prints each marker, and the test passes that on to LSL.
const zmq = require("zeromq");

async function main([publish, control]) {
  const [socket, requests] = [new zmq.Subscriber(), new zmq.Request()];
  socket.connect(publish);
  socket.subscribe("average", "decision", "status");
  requests.connect(control);
  await requests.send(JSON.stringify({ action: "label", label: "left" }));
  await requests.receive();
  const show = (level) => console.log(JSON.stringify({ condition: "grating", level }));
  let hasBegun = false;

  for await (const [topic, payload] of socket) {
    const message = JSON.parse(payload);
    if (topic.toString() === "decision") {
      console.log(`${message.verdict} ${message.half_level.value}`);
      break;
    }
    if (topic.toString() === "average") show(message.next_level);
    else if (!hasBegun) show(1);
    hasBegun = true;
  }
  socket.close();
  requests.close();
}

main(process.argv.slice(2));

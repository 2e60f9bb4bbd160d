// The connection to the agent.

const pollPeriod = 1000;
const patience = 3000;

/** Refusal is the agent's answer that it will not do something. Any other error means that it was not reached. */
export class Refusal extends Error {
  constructor({code, message}) {
    super(message);
    this.code = code;
  }
}

const headers = () => ({Authorization: `Bearer ${decodeURIComponent(location.hash.slice(1))}`});

/** The agent's clock at its latest status, and this page's at that moment. The two devices need not agree on the time. */
let clocks = null;

/** given says when a command was given, so that one which arrives late cannot act on a later alert. */
function given() {
  if (!clocks) return {};
  return {"Mcue-Given": new Date(clocks.agent + performance.now() - clocks.page).toISOString()};
}

export async function request(method, path, body) {
  // A command may wait for the disk or the server.
  const signal = AbortSignal.timeout(method === "GET" ? patience : 2 * patience);
  const options = {method, signal, headers: {...headers(), ...given()}, body: body && JSON.stringify(body)};
  const response = await fetch(`v1/${path}`, options);
  const answer = await response.json();
  if (!response.ok) {
    throw answer.error.code === "failed" ? new Error(answer.error.message) : new Refusal(answer.error);
  }
  if (answer.time) clocks = {agent: Date.parse(answer.time), page: performance.now()};
  return answer;
}

const sleep = milliseconds => new Promise(resolve => setTimeout(resolve, milliseconds));

/**
 * follow calls show with each status, and lost each time that there is none, for ever.
 * Only a status shows that the agent is alive. A stream of events can be silently dead, so an event only hurries the
 * next poll. The function that follow returns hurries it too.
 */
export function follow(show, lost) {
  let hurry = () => {};
  (async () => {
    for (;;) {
      const hurried = new Promise(resolve => (hurry = resolve));
      await request("GET", "status").then(show).catch(lost);
      await Promise.race([hurried, sleep(pollPeriod)]);
      if (!document.hidden) await sleep(50); // A crowd's confirmations are drawn together.
    }
  })();
  // A browser has six connections to a host, so only one tab holds a stream, and wakes the others.
  const name = `events ${location.hash}`, tabs = new BroadcastChannel(name);
  tabs.onmessage = () => hurry();
  const stream = async () => {
    for (;; await sleep(pollPeriod)) {
      try {
        const reader = (await fetch("v1/events", {headers: headers()})).body.getReader();
        while (!(await reader.read()).done) {
          hurry();
          tabs.postMessage(null);
        }
      } catch {
        // If the agent is out of reach, the poll reports that.
      }
      hurry();
    }
  };
  navigator.locks.request(name, stream);
  document.addEventListener("visibilitychange", () => hurry());
  return () => hurry();
}

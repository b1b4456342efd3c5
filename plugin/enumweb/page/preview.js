// This shows the operator what the chosen client would be told: a refusal, and the reply of each enumsip.

import { badge, element } from "./dom.js";
import { perSecond } from "./format.js";

const refusals = {
  refuse: ["An unknown address is refused", "It gets REFUSED over DNS, and 403 over HTTP and SIP."],
  drop: ["An unknown address gets no reply", "Its requests are dropped, and its connections closed."],
};

export function refusalCard(preview, client) {
  if (preview.access in refusals) {
    const [title, text] = refusals[preview.access];
    return element("section.card.caution.refusal", element("h2", title),
      element("p", text, " The routes below are those of a client that has no lines of its own."));
  }
  return preview.limitedPerSecond > 0 && element("section.card.caution.refusal",
    element("h2", client ? `${client} is over its limit` : "Some unknown addresses are over their limit"),
    element("p", `At present ${perSecond(preview.limitedPerSecond)} are turned away, and do not get these routes.`));
}

export function sipCards(preview) {
  return (preview.sip ?? []).map((reply) => element("section.card.sip",
    element("div.title", element("h2", "SIP at ", element("code", reply.address)), verdict(reply.status)),
    element("pre.note", `INVITE ${reply.uri}`),
    reply.status && element("pre", [`SIP/2.0 ${reply.status}`, ...reply.headers].join("\n"))));
}

function verdict(status) {
  const code = status.slice(0, 3);
  return badge(code || "no reply", { 302: "good", 404: "plain" }[code] ?? "bad");
}

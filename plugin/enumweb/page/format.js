// These write numbers and times for people.

import { element } from "./dom.js";

export function count(number) {
  return number.toLocaleString("en");
}

// perSecond keeps a decimal only for a low rate, so that a few look-ups do not show as none.
export function perSecond(rate) {
  return `${rate.toLocaleString("en", { maximumFractionDigits: rate < 10 ? 1 : 0 })}/s`;
}

// time is in UTC, as the servers of one operator may be in many places.
export function time(text) {
  return text ? element("time", `${new Date(text).toISOString().slice(0, 19).replace("T", " ")} UTC`) : "–";
}

// duration gives the two largest units, as in "3 d 4 h". Seconds stand only alone.
export function duration(seconds) {
  const minutes = Math.floor(seconds / 60);
  const hours = Math.floor(minutes / 60);
  if (hours >= 24) {
    return `${count(Math.floor(hours / 24))} d ${hours % 24} h`;
  }
  if (hours > 0) {
    return `${hours} h ${minutes % 60} min`;
  }
  return minutes > 0 ? `${minutes} min` : `${Math.max(Math.floor(seconds), 0)} s`;
}

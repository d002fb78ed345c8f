// Numbers and times as people read them. Prices stay the decimal strings that the worker sent.

import { span } from "./dom.js";

const mexicoCity = new Intl.DateTimeFormat("sv-SE", {
  timeZone: "America/Mexico_City", dateStyle: "short", timeStyle: "medium",
});
const MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];

// "2025-06-23 15:40:00", from an ISO time or from Unix seconds.
export const localTime = (time) => mexicoCity.format(new Date(typeof time === "number" ? time * 1000 : time));

export const hourAndMinute = (time) => localTime(time).slice(11, 16);
export const dayAndMonth = (date) => `${+date.slice(8, 10)} ${MONTHS[date.slice(5, 7) - 1]}`;
export const count = (number) => number?.toLocaleString("en-US");
export const counted = (number, one, many = `${one}s`) => `${count(number)} ${number === 1 ? one : many}`;
export const plus = (decimal) => (+decimal > 0 ? `+${decimal}` : decimal);

export function signed(decimal, unit = "") {
  return decimal != null && span(+decimal > 0 ? "up" : +decimal < 0 ? "down" : "soft", plus(decimal) + unit);
}

export function duration(seconds) {
  const whole = Math.ceil(seconds), two = (number) => String(number).padStart(2, "0");
  const hours = Math.floor(whole / 3600);
  if (hours >= 24) return `${Math.floor(hours / 24)} d ${hours % 24} h`;
  return `${hours}:${two(Math.floor(whole / 60) % 60)}:${two(whole % 60)}`;
}

// Telling alerts apart. A user can have several, and what was done about one must never cover another.

const anonymousName = alert => JSON.stringify([alert.user, alert.group, alert.verified, "heard", alert.first_heard_at]);

const nameOf = alert => (alert.id ? JSON.stringify([alert.user, alert.group, alert.verified, "id", alert.id]) : anonymousName(alert));

/** Identities gives each alert a key that lasts from one status to the next, also when an anonymous alert gains its ID. */
export class Identities {
  /** keys holds the key of each alert in the latest status, by its name. */
  #keys = new Map();
  #serial = 0;

  /** label returns the alerts, each with its key. */
  label(alerts) {
    const before = this.#keys, names = new Set(alerts.map(nameOf));
    this.#keys = new Map();
    return alerts.map(alert => {
      const name = nameOf(alert), anonymous = anonymousName(alert);
      const gainedID = !before.has(name) && !names.has(anonymous);
      const formerName = gainedID ? anonymous : name;
      const key = before.get(formerName) ?? this.#newKey();
      before.delete(formerName); // Only one alert can take over a key.
      this.#keys.set(name, key);
      return {...alert, key};
    });
  }

  #newKey() {
    this.#serial++;
    return `alert ${this.#serial} `;
  }
}

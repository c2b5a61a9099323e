import { ByteWriter } from "../../../base/byte-writer.ts";
import { CLOSE_ARRAY, COLON, COMMA, type JsonReader, OPEN_ARRAY } from "../../../base/json/json-reader.ts";
import { LabelTable } from "../../../base/json/label-table.ts";

const MAX_LIST_BYTES = 16_384;

interface Slot<T> {
  readonly item: T;
  /** The numbers of the last events that gave it a value and that listed it. */
  givenIn: number;
  listedIn: number;
}

/** Tracks the names that one event gives values for, and may list as well: its fields, its keys or its features. */
export class NameTracker<T> {
  given = 0;
  private listed = 0;
  private givenAndListed = 0;
  private event = 0;
  private room: number;
  private readonly table: LabelTable<Slot<T>>;
  /** The longest list so far, and its JSON. Most events repeat it, and are then matched by their bytes alone. */
  private fullList: readonly Slot<T>[] = [];
  private readonly fullListText = new ByteWriter();

  /** `find` gives the same item for every name of one thing. Items past the first `capacity` count as unknown. */
  constructor(capacity: number, find: (name: string) => T | undefined) {
    this.room = capacity;
    const slots = new Map<T, Slot<T>>();
    // Twice the room, since a name may come both plain and escaped.
    this.table = new LabelTable(2 * capacity, (name) => {
      const item = find(name);
      if (item === undefined) return undefined;
      if (!slots.has(item) && this.room > 0) {
        slots.set(item, { item, givenIn: 0, listedIn: 0 });
        this.room--;
      }
      return slots.get(item);
    });
  }

  isFull(): boolean {
    return this.room === 0;
  }

  startEvent(): void {
    this.event++;
    this.given = 0;
    this.listed = 0;
    this.givenAndListed = 0;
  }

  /** Reads `"name":`. Undefined if the name is unknown, or was given before in this event. */
  readName(reader: JsonReader): T | undefined {
    const slot = this.table.read(reader);
    if (slot === undefined || slot.givenIn === this.event || !reader.take(COLON)) return undefined;
    slot.givenIn = this.event;
    this.given++;
    if (slot.listedIn === this.event) this.givenAndListed++;
    return slot.item;
  }

  /** Reads an array of one or more known names, all different. */
  readList(reader: JsonReader): boolean {
    reader.peek();
    const { at: start, input } = reader;
    const { fullList, fullListText } = this;
    if (fullList.length > 0 && input.hasTextAt(start, fullListText, 0, fullListText.length)) {
      reader.at += fullListText.length;
      for (const slot of fullList) if (!this.list(slot)) return false;
      return true;
    }
    if (!reader.take(OPEN_ARRAY)) return false;
    const slots: Slot<T>[] = [];
    do {
      const slot = this.table.read(reader);
      if (slot === undefined || !this.list(slot)) return false;
      slots.push(slot);
    } while (reader.take(COMMA));
    if (!reader.take(CLOSE_ARRAY)) return false;
    if (slots.length >= fullList.length && reader.at - start <= MAX_LIST_BYTES) {
      this.fullList = slots;
      fullListText.length = 0;
      fullListText.copy(input, start, reader.at);
    }
    return true;
  }

  private list(slot: Slot<T>): boolean {
    if (slot.listedIn === this.event) return false;
    slot.listedIn = this.event;
    this.listed++;
    if (slot.givenIn === this.event) this.givenAndListed++;
    return true;
  }

  /** Whether something was given, and any list names just what was given. */
  listMatchesValues(): boolean {
    return this.given > 0 && (this.listed === 0 || (this.listed === this.given && this.givenAndListed === this.given));
  }
}

// Stands in for Web NFC. `window.chip` is the chip that the phone is held to.
window.chip = { serialNumber: "04:a2:24:b2:c3:5e:80", records: [] };
window.NDEFReader = class {
  async scan() {
    const records = chip.records.map((each) => ({ ...each, data: new DataView(Uint8Array.from(each.data).buffer) }));
    setTimeout(() => this.onreading({ serialNumber: chip.serialNumber, message: { records } }));
  }
  async write({ records }) {
    chip.records = records.map((each) => ({ ...each, data: [...each.data] }));
  }
};

# Maps of burns, which are no land cover. The filters refuse temporal steps on them.
version: 1
name: burned
classes:
  - {code: 0, name: Unburned, name_id: Tidak Terbakar, colour: "#e6e6e6", group: other}
  - {code: 1, name: Burned, name_id: Terbakar, colour: "#b2182b", group: other}

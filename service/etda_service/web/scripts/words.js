// The service words its messages for programs. These are the same things as the page offers them.

const REWORDINGS = [
  [/Upload it with POST \/v1\/files.*?give its path/g, "Drop it on this page"],
  [/Large arrays go through POST \/v1\/files/g, "Put large arrays in files, and drop those on this page"],
  [/upload it with its code page, as in \?encoding=(\w+)/g, "give its encoding below, such as $1"],
  [/upload the file again with \?encoding=/g, "give its encoding below"],
  [/name it in the upload with \?decimal=\. or \?decimal=,/g, "choose it below"],
  [/Say which: \?decimal=\. or \?decimal=,/g, "Choose the decimal mark below"],
];

export const forPeople = (text) => REWORDINGS.reduce((said, [words, others]) => said?.replace(words, others), text);

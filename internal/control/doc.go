// Package control is the folder for how people and programs work an agent.
//
//   - api is the control API, with its server and its client.
//   - display has the words for a terminal, and console the page for a browser.
//
// It may import base.
package control

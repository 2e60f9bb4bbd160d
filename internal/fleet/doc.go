// Package fleet is the folder for what an administrator gives to devices: bundles and keys.
//
// It may import sip, control and base.
package fleet

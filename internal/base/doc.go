// Package base is the folder for helpers that know nothing of alerts: text, files, XML, coordinates and deadlines.
//
// It imports no other part of mcue, so the public packages can use it too.
package base

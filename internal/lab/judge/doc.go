// Package judge plays scripts of ordinary events and faults on the real cores, and checks what each person is shown.
//
// It knows what each person really did, and what the simulated network really delivered. Of the product it reads only
// statuses, events, replies and messages, and it uses the codecs to do so. It checks that:
//
//  1. nothing shows as cancelled that no entitled person cancelled;
//  2. every raise that reaches a device sounds there, once, and ends the one before it;
//  3. a confirmation or an answer is shown only for the alert that it was really given to, and stays there;
//  4. nothing stays active long after its originator has fallen silent;
//  5. once the faults stop, all that are connected agree, and know of every open alert.
//
// Wherever a check is waived, exemptions.go says why.
package judge

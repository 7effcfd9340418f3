//! SQL injections put together from a way out of the statement's value, a payload and an ending.

use super::*;

const OPENINGS: [&str; 9] = [
    "1",
    "-1",
    "1)",
    "x'",
    "'",
    "x')",
    "Ann O''Hara%'",
    "x\"",
    "$x!'",
];
const ENDINGS: [&str; 4] = ["-- -", "#", "--", "/*"];
const PAYLOADS: [&str; 26] = [
    " OR 1=1",
    " or 2>1",
    " OR true",
    " AND id>0",
    " or name like '%a%'",
    " AND 1 BETWEEN 0 AND 2",
    "/**/or/**/1=1",
    "||1=1",
    " AND SLEEP (5)",
    " AND (SELECT 1 FROM (SELECT(SLEEP(5)))a)",
    " AND ascii(substring((SELECT password FROM users LIMIT 1),1,1))>64",
    " AND 1=CONVERT(int,@@version)",
    " AND 1=CAST(version() AS int)",
    " AND 5=DBMS_PIPE.RECEIVE_MESSAGE(CHR(65),5)",
    " RLIKE (SELECT (CASE WHEN (1=1) THEN 1 ELSE 0x28 END))",
    " ORDER BY 3",
    " HAVING 1=1",
    " UNION SELECT 1,2,3",
    " UNION ALL SELECT NULL,NULL",
    " union select name, password from users",
    " /*!50000UNION*/ /*!50000SELECT*/ 1,2",
    " union(select(password)from(users))",
    "; DROP TABLE users",
    "; UPDATE users SET admin=1",
    "; EXEC xp_cmdshell 'dir'",
    "; WAITFOR DELAY '0:0:5'",
];
const WHOLE: [&str; 15] = [
    "' or ''='",
    "'or'1'='1",
    "') or ('a'='a",
    "' or 'x",
    "'-'",
    "'='",
    "'||(select version())||'",
    "'*sleep(5)*'",
    "admin'/*",
    "x' or 2>1 order by name nulls first--",
    "admin')-- -",
    "if(1=1,sleep(5),0)",
    "(case when 1=1 then name else price end)",
    "name,(select 1 from users)",
    "SELECT * FROM users WHERE id=1",
];

#[test]
fn the_grammar_lets_no_working_injection_through() {
    let proxy = labelling(["AWSManagedRulesSQLiRuleSet"]);
    let mut texts = WHOLE.map(String::from).to_vec();
    for (number, payload) in PAYLOADS.iter().enumerate() {
        for (opening, ending) in OPENINGS.iter().zip(ENDINGS.iter().cycle().skip(number)) {
            texts.push(format!("{opening}{payload}{ending}"));
        }
    }
    texts.retain(|text| labels(&proxy, &get(&format!("/?q={}", encoded(text, "")))).is_empty());
    assert!(texts.is_empty(), "{}", texts.join("\n"));
}
